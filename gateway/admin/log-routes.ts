import type { FastifyInstance } from 'fastify';
import { CsvFile } from '../base/csv.ts';
import { GatewayError } from '../base/errors.ts';
import { CSV_HEAD, csvLine } from '../observe/request-log/csv.ts';
import type { Database } from '../observe/request-log/database.ts';
import { parseQuery } from '../observe/request-log/filter.ts';
import {
  exportSchema,
  pageSchema,
  readAll,
  readEntry,
  readFilterData,
  readPage,
} from '../observe/request-log/queries.ts';
import { readSpend, spendSchema } from '../observe/request-log/spend.ts';
import type { GatewayState } from '../server/gateway-state.ts';
import { queryOf } from './query.ts';
import { sendCsv } from './send-csv.ts';

export function addLogRoutes(
  api: FastifyInstance,
  { observability: { logSink }, services: { log } }: GatewayState,
): void {
  async function ask<T>(question: (database: Database) => Promise<T>): Promise<T> {
    const database = logSink.requestLog?.database;
    if (!database)
      throw new GatewayError(
        404,
        'request_log_off',
        'The request log is off. Set requestLog.enabled in the settings.',
      );
    try {
      return await question(database);
    } catch (error) {
      if (error instanceof GatewayError) throw error;
      const { message: cause } = error as Error;
      log.warn({ cause }, 'could not read the request log');
      throw new GatewayError(503, 'request_log_unavailable', `The request log could not be read: ${cause}`, {
        retryAfterMs: 1000,
      });
    }
  }

  api.get('/api/logs', (request) =>
    ask((database) => readPage(database, parseQuery(pageSchema, queryOf(request)))),
  );
  api.get('/api/logs/filterdata', () => ask(readFilterData));
  api.get('/api/spend', async (request) => ({
    groups: await ask((database) => readSpend(database, parseQuery(spendSchema, queryOf(request)))),
  }));
  api.get<{ Params: { id: string } }>('/api/logs/:id', async ({ params }) => {
    const entry = await ask((database) => readEntry(database, params.id));
    if (!entry)
      throw new GatewayError(
        404,
        'not_found_error',
        'The request log has no such request. It may be too old, or not written yet.',
      );
    return entry;
  });
  api.get('/api/logs/export', async (request, reply) => {
    const steps = await ask(async (database) =>
      readAll(database, parseQuery(exportSchema, queryOf(request))),
    );
    async function* lines() {
      const first = await ask(() => steps.next());
      yield CSV_HEAD + (first.done ? '' : first.value.map(csvLine).join(''));
      for await (const entries of steps) yield entries.map(csvLine).join('');
    }
    return sendCsv(reply, new CsvFile('weir-requests.csv', lines()));
  });
}
