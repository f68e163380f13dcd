import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client';

export type OperatorMetrics = ReturnType<typeof operatorMetrics>;

export function operatorMetrics(isLeader: () => boolean) {
  const registry = new Registry();
  const about = (name: string, help: string) => ({
    name: `weir_operator_${name}`,
    help,
    registers: [registry],
  });
  collectDefaultMetrics({ register: registry });
  new Gauge({
    ...about('leader', '1 if this replica does the work.'),
    collect() {
      this.set(Number(isLeader()));
    },
  });
  return {
    registry,
    resources: new Gauge({
      ...about('resources', 'Resources by kind, and by whether they are sound or broken.'),
      labelNames: ['kind', 'state'],
    }),
    revision: new Gauge(about('snapshot_revision', 'The revision of the published snapshot.')),
    reconciles: new Histogram({
      ...about('reconcile_seconds', 'The time to compile and publish.'),
      labelNames: ['result'],
    }),
    catalogUp: new Gauge({
      ...about('catalog_up', '0 while the latest download of the catalog is a refused one.'),
      labelNames: ['source'],
    }),
    catalogFailures: new Counter(
      about('catalog_refresh_failures_total', 'Downloads of the catalog that were refused.'),
    ),
    writes: new Counter({
      ...about('writes_total', 'Writes sent to the API server, other than to the Lease.'),
      labelNames: ['purpose'],
    }),
  };
}
