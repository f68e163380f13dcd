import { CsvFile } from '../../base/csv.ts';
import { GatewayError } from '../../base/errors.ts';
import type { Config } from '../../config/config.ts';
import type { Database } from '../../observe/request-log/database.ts';
import { parseQuery } from '../../observe/request-log/filter.ts';
import type { AdminRoute } from '../../request/features.ts';
import type { Services } from '../../request/services.ts';
import { exportTotals } from './export-totals.ts';
import { exportSchema, pageSchema, rangeOf, rangeSchema } from './query.ts';
import { rateSchema, readRate } from './read-rate.ts';
import { readPage, readRuleHits } from './read-totals.ts';
import { dateOf } from './tables.ts';

/** `store` is undefined if the totals are off. */
export function totalsRoutes(
  { log, now }: Services,
  store: Database | undefined,
  config: () => Config | undefined,
): AdminRoute[] {
  function unavailable({ message: cause }: Error): never {
    log.warn({ cause }, 'could not read the daily totals');
    throw new GatewayError(503, 'totals_unavailable', `The daily totals could not be read: ${cause}`, {
      retryAfterMs: 1000,
    });
  }
  const route = (
    url: string,
    answer: (database: Database, search: URLSearchParams) => Promise<object>,
  ): AdminRoute => ({
    method: 'GET',
    url,
    async answer(_params, search) {
      if (!store)
        throw new GatewayError(
          404,
          'totals_off',
          'The daily totals are off. Set totals.enabled in the settings.',
        );
      return answer({ ...store, read: (statement) => store.read(statement).catch(unavailable) }, search);
    },
  });

  return [
    route('/api/totals', (database, search) => {
      const query = parseQuery(pageSchema, search);
      return readPage(database, query, rangeOf(query, now()));
    }),
    route('/api/totals/export', async (database, search) => {
      const query = parseQuery(exportSchema, search);
      const range = rangeOf(query, now());
      const name = `weir-totals-${dateOf(range.first)}-to-${dateOf(range.last)}.csv`;
      return new CsvFile(name, exportTotals(database, query, range));
    }),
    route('/api/totals/rate', (database, search) =>
      readRate(database, config(), parseQuery(rateSchema, search), now()),
    ),
    route('/api/totals/rules', async (database, search) => ({
      rules: await readRuleHits(database, rangeOf(parseQuery(rangeSchema, search), now())),
    })),
  ];
}
