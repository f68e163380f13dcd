import { collectDefaultMetrics, Gauge, Registry } from 'prom-client';
import type { InFlight } from '../in-flight.ts';

/** Everything here is read when it is scraped, so requests pay nothing for it. */
export function gatewayMetrics(inFlight: InFlight): Registry {
  const registry = new Registry();
  collectDefaultMetrics({ register: registry });
  new Gauge({
    name: 'weir_active_requests',
    help: 'Requests in flight, open streams included.',
    registers: [registry],
    collect() {
      this.set(inFlight.size);
    },
  });
  return registry;
}
