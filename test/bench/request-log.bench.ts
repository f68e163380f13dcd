import { postgresDatabase } from '../../gateway/observe/request-log/postgres.ts';
import { sqliteDatabase } from '../../gateway/observe/request-log/sqlite.ts';
import { writeRows } from '../../gateway/observe/request-log/write-rows.ts';
import { logRow } from '../support/log-rows.ts';
import { startPostgres } from '../support/postgres.ts';
import { tempDir } from '../support/sandbox.ts';
import { startGateway } from '../support/weir.ts';

const ROWS = Number(process.env.WEIR_BENCH_ROWS ?? 1_000_000);
const SPAN_MS = 29 * 86_400_000;
const ROUNDS = 5;
const nowMs = Date.now();
const since = (days) => `start_time=${new Date(nowMs - days * 86_400_000).toISOString()}`;

/** 500 keys in 20 teams, 12 models at 4 providers, and 5% errors. */
function rowAt(index) {
  const [key, model] = [Math.floor(500 * Math.random() ** 2), Math.floor(12 * Math.random() ** 2)];
  return logRow(Math.floor(nowMs - SPAN_MS + (index * SPAN_MS) / ROWS), {
    ...(index % 10 === 0 && { request_id: `caller-${index}` }),
    virtual_key_id: `default/key-${key}`,
    team_id: `team-${key % 20}`,
    provider: `provider-${model % 4}`,
    model: `model-${model}`,
    status_code: Math.random() < 0.95 ? 200 : Math.random() < 0.8 ? 429 : 500,
    latency: Math.round(30_000 * Math.random() ** 4),
    tokens: Math.round(20_000 * Math.random()),
    cost: Math.random() / 10,
  });
}

const QUERIES = [
  'logs?team_ids=team-3',
  'logs?virtual_key_ids=key-499',
  'logs?providers=provider-0',
  'logs?providers=provider-1&models=model-5&status=error',
  'logs?status_codes=500',
  'logs?min_latency=20000&sort_by=cost',
  'logs?missing_cost_only=true',
  'logs?request_id=caller-5000',
  `logs?${since(1)}&customer_ids=acme`,
  `logs?${since(7)}&team_ids=team-3&sort_by=latency&offset=500`,
  `spend?${since(1)}&group_by=time,team`,
  'spend?team_ids=team-3&group_by=key,model',
  'logs',
  'spend?group_by=team',
  'spend?group_by=time,team&interval=1d',
];

test('queries over a million rows', async () => {
  const [postgres, dataDir] = [await startPostgres(), tempDir()];
  const medians = Object.fromEntries(
    QUERIES.map((query) => [
      query.replace(/start_time=[^&]*/, (time) => (time === since(1) ? '<a day>' : '<a week>')),
      {},
    ]),
  );
  for (const [store, database] of Object.entries({
    sqlite: sqliteDatabase(dataDir),
    postgres: postgresDatabase(postgres.url),
  })) {
    for (let start = 0; start < ROWS; start += 5000)
      await writeRows(
        database,
        Array.from({ length: 5000 }, (_, index) => rowAt(start + index)),
      );
    await database.close();
    // Autovacuum does this to a table that fills over weeks.
    if (store === 'postgres') await postgres.query('VACUUM ANALYZE').then(() => postgres.query('CHECKPOINT'));
    const gateway = await startGateway([], {
      dataDir,
      args: store === 'postgres' ? ['--postgres', postgres.url] : [],
    });
    expect((await gateway.api('/api/logs')).stats.total_requests).toBe(ROWS);
    for (const [index, query] of QUERIES.entries()) {
      const timesMs = [];
      for (let round = 0; round < ROUNDS; round++) {
        const startedMs = performance.now();
        expect((await gateway.api(`/api/${query}`)).error).toBeUndefined();
        timesMs.push(Math.round(performance.now() - startedMs));
      }
      Object.values(medians)[index][store] = timesMs.sort((a, b) => a - b)[ROUNDS >> 1];
    }
    await gateway.stop();
  }
  const lines = Object.entries(medians).map(
    ([query, { sqlite, postgres }]) =>
      `${String(sqlite).padStart(7)} ${String(postgres).padStart(10)}  ${query}`,
  );
  process.stdout.write(`Median ms over ${ROWS} rows\n SQLite PostgreSQL\n${lines.join('\n')}\n`);
}, 1_800_000);
