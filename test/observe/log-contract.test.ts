import { statement } from '../../gateway/observe/request-log/database.ts';
import { parseQuery } from '../../gateway/observe/request-log/filter.ts';
import { postgresDatabase } from '../../gateway/observe/request-log/postgres.ts';
import {
  exportSchema,
  pageSchema,
  readAll,
  readEntry,
  readFilterData,
  readPage,
} from '../../gateway/observe/request-log/queries.ts';
import { prune } from '../../gateway/observe/request-log/retention.ts';
import { readSpend, spendSchema } from '../../gateway/observe/request-log/spend.ts';
import { sqliteDatabase } from '../../gateway/observe/request-log/sqlite.ts';
import { writeRows } from '../../gateway/observe/request-log/write-rows.ts';
import { logRow } from '../support/log-rows.ts';
import { startPostgres } from '../support/postgres.ts';
import { onCleanup, tempDir } from '../support/sandbox.ts';
import { times } from '../support/wait.ts';

const [HOUR, DAY] = [3_600_000, 86_400_000];
const T0 = Date.parse('2026-03-01T00:00:00Z');
const ROWS = {
  a: logRow(T0, {
    request_id: 'mine',
    content: { input: '{"text":"say \\"100%\\" Twice"}', output: 'under_score' },
  }),
  b: logRow(T0 + 1000, {
    provider: 'anthropic',
    model: 'claude',
    latency: 900,
    tokens: 5000,
    cost: 2.500000001,
    routing_rule_id: 'default/save',
    routing_engine_used: 'routing-rule',
  }),
  c: logRow(T0 + HOUR, {
    virtual_key_id: 'shop/a_p',
    team_id: 'web',
    customer_id: '',
    status_code: 429,
    latency: 2,
    tokens: 0,
    cost: 0,
    selected_key_id: '',
  }),
  d: logRow(T0 + HOUR + 1, {
    object: 'embedding',
    model: "x'); DROP TABLE weir_requests;--",
    cost: null,
    latency: 50,
    tokens: 7,
    content: { input: '{}', output: '1000 underXscore' },
  }),
  e: logRow(T0 + DAY, {
    status_code: 0,
    latency: 0,
    tokens: 0,
    cost: 0,
    cache: { hit_type: 'direct', saved: 0.25 },
  }),
};
const nameOf = ({ id }) => Object.keys(ROWS).find((name) => ROWS[name].entry.id === id);

let postgres;
beforeAll(async () => {
  postgres = await startPostgres();
});

describe.each(['sqlite', 'postgres'])('%s', (dialect) => {
  /** Gives a way to connect to one new, empty store. */
  async function newStore() {
    const place = dialect === 'sqlite' ? tempDir() : await postgres.newDatabase();
    return () => {
      const database = (dialect === 'sqlite' ? sqliteDatabase : postgresDatabase)(place);
      onCleanup(() => database.close());
      return database;
    };
  }
  const page = (database, query = '') =>
    readPage(database, parseQuery(pageSchema, new URLSearchParams(query)));
  const count = async (database, table) =>
    Number((await database.read(statement(`SELECT count(*) AS n FROM weir_${table}`)))[0].n);
  let filled;
  beforeAll(async () => {
    filled = (await newStore())();
    await writeRows(filled, Object.values(ROWS));
  });

  test.each([
    ['', 'edcba'],
    ['providers=anthropic', 'b'],
    ['providers=anthropic, openai&models=claude&models=gpt-4o', 'ecba'],
    [`models=${encodeURIComponent(ROWS.d.entry.model)}`, 'd'],
    ['status=error,processing', 'ec'],
    ['status=success', 'dba'],
    ['status_codes=429,500', 'c'],
    ['objects=embedding', 'd'],
    ['selected_key_ids=main', 'edba'],
    ['virtual_key_ids=shop/a_p', 'c'],
    ['virtual_key_ids=a_p', 'c'],
    ['routing_rule_ids=save', 'b'],
    ['routing_engine_used=routing-rule', 'b'],
    ['team_ids=web', 'c'],
    ['customer_ids=acme&team_ids=', 'edba'],
    ['start_time=2026-03-01T00:00:01Z&end_time=2026-03-01T02:00:00+01:00', 'cb'],
    ['min_latency=50&max_latency=100', 'da'],
    ['min_tokens=8&max_tokens=4999.5', 'a'],
    ['min_cost=0.001', 'ba'],
    ['max_cost=0', 'ec'],
    ['min_cost=2.500000001', 'b'],
    ['missing_cost_only=true', 'd'],
    ['missing_cost_only=false', 'edcba'],
    ['content_search=twice', 'a'],
    ['content_search="100%25"', 'a'],
    ['content_search=under_score', 'a'],
    ['content_search=100', 'da'],
    ['request_id=mine', 'a'],
    [`request_id=${ROWS.b.entry.id}`, 'b'],
    ['request_id=?', ''],
    ['sort_by=cost', 'baecd'],
    ['sort_by=latency&order=asc', 'ecdab'],
    ['sort_by=tokens&limit=2&offset=1', 'ad'],
    ['order=asc&offset=9', ''],
  ])('?%s', async (query, names) => {
    expect((await page(filled, query)).logs.map(nameOf).join('')).toBe(names);
  });

  test('a row comes back as it went in, and the totals are of every match', async () => {
    expect(await page(filled, 'limit=1&offset=3')).toEqual({
      logs: [ROWS.b.entry],
      pagination: { limit: 1, offset: 3, sort_by: 'timestamp', order: 'desc', total_count: 5 },
      stats: {
        total_requests: 5,
        success_rate: 75,
        average_latency: 263,
        total_tokens: 5022,
        total_cost: 2.501000001,
        total_saved: 0.25,
      },
    });
    expect(Object.values((await page(filled, 'models=none')).stats)).toEqual([0, 0, 0, 0, 0, 0]);
    for (const id of ['mine', ROWS.a.entry.id])
      expect(await readEntry(filled, id)).toEqual({ ...ROWS.a.entry, content: ROWS.a.content });
    expect(await readEntry(filled, 'no\0such')).toBeUndefined();
    expect(await readFilterData(filled)).toMatchObject({ teams: ['ml', 'web'], customers: ['acme'] });
  });

  test('spend is grouped', async () => {
    const spend = (query) => readSpend(filled, parseQuery(spendSchema, new URLSearchParams(query)));
    expect(await spend('')).toEqual([
      { requests: 5, errors: 1, tokens: 5022, cost: 2.501000001, average_latency: 263 },
    ]);
    expect(await spend('group_by=team,time&interval=1d')).toMatchObject([
      { time: '2026-03-01T00:00:00.000Z', team: 'ml', requests: 3, cost: 2.501000001 },
      { time: '2026-03-01T00:00:00.000Z', team: 'web', requests: 1, errors: 1 },
      { time: '2026-03-02T00:00:00.000Z', team: 'ml', requests: 1, average_latency: 0 },
    ]);
    expect(
      await spend('group_by=key,customer,provider,model&objects=chat_completion&status=success'),
    ).toMatchObject([
      { key: 'default/app', customer: 'acme', provider: 'anthropic', model: 'claude', tokens: 5000 },
      { key: 'default/app', customer: 'acme', provider: 'openai', model: 'gpt-4o', cost: 0.001 },
    ]);
  });

  test('a row that is written again replaces itself', async () => {
    const database = (await newStore())();
    const open = logRow(T0, { status_code: 0, provider: '', cost: 0 });
    const ended = { entry: { ...logRow(T0).entry, id: open.entry.id }, content: { input: 'a', output: 'b' } };
    for (const batch of [[open], [open, ended], [ended]]) await writeRows(database, batch);
    expect(await page(database, 'providers=openai')).toMatchObject({
      logs: [ended.entry],
      stats: { total_requests: 1, total_cost: 0.001 },
    });
  });

  test('no text can stop a batch', async () => {
    const database = (await newStore())();
    const [text, stored] = ['a\0b\ud800c😀\\u0000 $1 ? \\', 'a\ufffdb\ufffdc😀\\u0000 $1 ? \\'];
    const row = logRow(T0, {
      model: text,
      metadata: { [text]: text },
      tokens: 1e300,
      content: { input: text, output: text },
    });
    await writeRows(database, [row]);
    expect(await readEntry(database, row.entry.id)).toMatchObject({
      model: stored,
      metadata: { [stored]: stored },
      content: { input: stored },
    });
  });

  test('rows are found and grouped by user, who may be known only once the request has ended', async () => {
    const database = (await newStore())();
    const rows = ['Ann, QA', 'Ann', undefined, 'Ann'].map((user, index) =>
      logRow(T0 + index, { user, cost: index }),
    );
    await writeRows(database, [{ entry: { ...rows[0].entry, user: undefined } }]);
    await writeRows(database, rows);
    expect((await page(database, 'user=Ann, QA')).logs).toEqual([rows[0].entry]);
    expect((await page(database, 'user=Ann')).stats.total_cost).toBe(4);
    const query = parseQuery(spendSchema, new URLSearchParams('group_by=user,time'));
    expect((await readSpend(database, query)).map(({ user, cost }) => [user, cost])).toEqual([
      ['Ann', 4],
      ['', 2],
      ['Ann, QA', 0],
    ]);
  });

  test('gateways that start at once migrate once, and write side by side', async () => {
    const connect = await newStore();
    const rows = (index) =>
      Array.from({ length: 200 }, (_, step) =>
        logRow(T0 + step, { model: `m${index % 2 ? step : 199 - step}` }),
      );
    await times(6, (index) => writeRows(connect(), rows(index)));
    const database = connect();
    expect([
      await count(database, 'migrations'),
      await count(database, 'requests'),
      await count(database, 'series'),
    ]).toEqual([3, 1200, 200]);
  });

  test('an export has every row once, though many share a time', async () => {
    const database = (await newStore())();
    const rows = Array.from({ length: 2500 }, (_, index) =>
      logRow(T0 + (index % 2), { team_id: index < 500 ? 'web' : 'ml' }),
    );
    await writeRows(database, rows);
    const ids = rows
      .slice(500)
      .map(({ entry }) => entry.id)
      .sort();
    for (const order of ['asc', 'desc']) {
      const steps = await Array.fromAsync(
        readAll(database, parseQuery(exportSchema, new URLSearchParams({ order, team_ids: 'ml' }))),
      );
      expect(steps.flat().map(({ id }) => id)).toEqual(order === 'asc' ? ids : ids.toReversed());
    }
  });

  test('retention deletes by age and by count, from every table', async () => {
    const [database, nowMs] = [(await newStore())(), Date.now()];
    const content = { input: 'a', output: 'b' };
    await writeRows(
      database,
      Array.from({ length: 12_000 }, (_, age) => logRow(nowMs - age * 1000, { content, user: 'ann' })),
    );
    const counts = () =>
      Promise.all(
        ['requests', 'entries', 'contents', 'request_users', 'series'].map((table) => count(database, table)),
      );
    await prune(database, { retention: 1000 * 1000, maxRows: 1e6 }, nowMs);
    expect(await counts()).toEqual([1001, 1001, 1001, 1001, 1]);
    await prune(database, { retention: DAY, maxRows: 10 }, nowMs);
    expect(await counts()).toEqual([10, 10, 10, 10, 1]);
    expect((await page(database)).logs[0].timestamp).toBe(new Date(nowMs).toISOString());
    await prune(database, { retention: DAY, maxRows: 10 }, nowMs + 4 * DAY);
    expect(await counts()).toEqual([0, 0, 0, 0, 0]);
  });
});

test.each([
  ['provider=a', 'provider: Unknown parameter. Did you mean "providers"?'],
  ['limit=1001', 'limit: Write a whole number from 1 to 1000.'],
  ['start_time=yesterday', 'start_time: Write an RFC 3339 time'],
  ['min_cost=-1', 'min_cost: Write a number from 0 up.'],
  ['status=failed', 'status: Invalid option'],
  ['sort_by=id;--', 'sort_by: Invalid option'],
  ['models=%00', 'models: Remove the NUL.'],
])('?%s is refused', (query, message) => {
  expect(() => parseQuery(pageSchema, new URLSearchParams(query))).toThrow(message);
});
