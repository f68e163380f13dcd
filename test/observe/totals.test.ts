import { startMcpServer } from '../support/mcp-server.ts';
import { startPostgres } from '../support/postgres.ts';
import { startRedis } from '../support/redis.ts';
import { startReplicas } from '../support/replicas.ts';
import { budget, grant, keyWithToken, provider, providerAt, rule, tokenOf } from '../support/resources.ts';
import { COST_NANO_USD, delta, OPENING, startStandIn } from '../support/stand-in.ts';
import { startProxy } from '../support/tcp-proxy.ts';
import { storingProvider } from '../support/vendors/storing-provider.ts';
import { eventually, sum, times, until } from '../support/wait.ts';
import { MESSAGES, nanoUsd, startGateway } from '../support/weir.ts';

const DAY_MS = 86_400_000;
const dateOf = (daysAgo) => new Date(Date.now() - daysAgo * DAY_MS).toISOString().slice(0, 10);
/** From yesterday, in case midnight passes. */
const RANGE = `start_date=${dateOf(1)}`;
const upstream = storingProvider();
let postgres, objects;

beforeAll(async () => {
  postgres = await startPostgres();
  const at = async (name, handle?) =>
    providerAt(name, (await startStandIn(handle)).url, { retries: { max: 0 } });
  const all = { providers: [grant('*')], mcp: [{ name: 'kit', tools: ['*'], keys: ['*'] }] };
  const per = '30d';
  objects = [
    await at('p'),
    await at('down', (call) => call.fail(503)),
    await at('cut', (call) => {
      call.write(OPENING + delta('Half'));
      call.response.end();
    }),
    await at('jobs', upstream.handle),
    await at('e', (call) => call.json(200, { data: [{ embedding: [1, 0] }], usage: { prompt_tokens: 4 } })),
    provider('kit', { type: 'mcp', baseUrl: (await startMcpServer({ look: () => 'seen' })).url }),
    keyWithToken('app', { ...all, team: 'ml', customer: 'acme' }),
    keyWithToken('other', { ...all, team: 'ads' }),
    rule('alias', { when: 'model == "best"', chain: true, targets: [{ model: 'smart', weight: 1 }] }),
    rule('smart', {
      when: 'model == "smart"',
      targets: [{ provider: 'down', model: 'm', weight: 1 }],
      fallbacks: [{ provider: 'p', model: 'm' }],
    }),
    budget('all', {
      target: {},
      enforcement: 'observe',
      limits: [
        { usd: 10, per },
        { tokens: 1e9, per },
        { requests: 1e6, per },
      ],
    }),
    budget('tools', { target: { provider: 'kit' }, limits: [{ requests: 100, per }] }),
  ];
}, 120_000);

const totals = (gateway, query = '') => gateway.api(`/api/totals?${RANGE}&${query}`);
const chat = (gateway, body = {}, headers = {}, key = 'app') =>
  gateway.chat(tokenOf(key), { model: 'p/m', ...body }, { headers });
const hasRequests = (gateway, count) =>
  eventually(async () =>
    expect((await totals(gateway)).sum).toMatchObject({
      requests: count,
      cost: (count * COST_NANO_USD) / 1e9,
    }),
  );

describe.each(['SQLite', 'PostgreSQL'])('in %s', (store) => {
  async function start(settings) {
    if (store === 'SQLite') return [await startGateway(objects, { settings })];
    const args = ['--postgres', await postgres.newDatabase()];
    return (await startReplicas(objects, { args, settings })).gateways;
  }

  test('they agree with the ledger on every kind of charge, with the request log off', async () => {
    const gateways = await start({
      requestLog: { enabled: false },
      jobs: { pollInterval: '100ms' },
      cache: { enabled: true, semantic: { model: 'e/m' } },
    });
    const [first, last] = [gateways[0], gateways.at(-1)];
    await times(40, (index) => chat(gateways[index % gateways.length], { user: `u${index % 4}` }));
    await chat(first, { model: 'best' });
    await chat(last, { model: 'cut/m', stream: true });
    expect((await chat(last, { model: 'nowhere/m' })).status).toBeGreaterThanOrEqual(400);
    await until(
      async () => (await chat(last, {}, { 'x-bf-cache-key': 'k' })).headers['x-bifrost-cache-hit-type'],
    );
    const call = { id: '1', type: 'function', function: { name: 'kit-look', arguments: '{}' } };
    expect((await first.send(tokenOf('app'), '/v1/mcp/tool/execute', call)).status).toBe(200);
    const requests = [{ custom_id: 'a', body: { model: 'jobs/m', messages: MESSAGES, max_tokens: 100 } }];
    const sdks = gateways.map((one) =>
      one.sdk(tokenOf('app'), { defaultHeaders: { 'x-weir-user': 'night' } }),
    );
    const { id } = await sdks[0].batches.create({ endpoint: '/v1/chat/completions', requests });
    upstream.completeBatch(id, { prompt_tokens: 10, completion_tokens: 50 });
    // Every replica sees it end.
    await Promise.all(sdks.map((sdk) => sdk.batches.retrieve(id)));
    await until(() => gateways.some((gateway) => gateway.logs('job charged').length > 0));

    const [[usd, tokens, calls], [tools]] = [await first.limits('all'), await first.limits('tools')];
    await eventually(async () => {
      const { sum: all } = await totals(last);
      expect([all.cost, all.input_tokens + all.output_tokens, all.requests]).toEqual([
        usd.used,
        tokens.used,
        calls.used + tools.used,
      ]);
    });
    const byProvider = (await totals(first, 'group_by=provider&models=m,look')).totals;
    expect(Object.fromEntries(byProvider.map((row) => [row.provider, row]))).toEqual({
      p: expect.objectContaining({ estimated: 0 }),
      cut: expect.objectContaining({ requests: 1, estimated: 1 }),
      e: expect.objectContaining({ output_tokens: 0 }),
      jobs: expect.objectContaining({ requests: 1, cost: 0.00011 }),
      kit: expect.objectContaining({ requests: 1, cost: 0 }),
    });
    const byUser = await totals(first, 'group_by=user');
    expect(byUser.scope).toBe(store === 'SQLite' ? 'replica' : 'all');
    const costs = Object.fromEntries(byUser.totals.map(({ user, cost }) => [user, cost]));
    expect(costs).toMatchObject({ u0: 0.0002, u3: 0.0002, night: 0.00011 });
    expect(sum(byUser.totals.map(({ cost }) => nanoUsd(cost)))).toBe(nanoUsd(usd.used));
    expect((await first.api(`/api/totals/rules?${RANGE}`)).rules).toMatchObject([
      { rule: 'default/alias', hits: 1 },
      { rule: 'default/smart', hits: 1 },
    ]);
  });

  test("they outlive the log's rows, and are filtered, paged and exported as text", async () => {
    const [gateway] = await start({ requestLog: { retention: '1s', bufferMegabytes: 0.001 } });
    const users = ['=cmd|"/c calc"!A1', 'a,b;@SUM(1)', 'Zoë\0'];
    await times(6, (index) => chat(gateway, { user: users[index % 3] }));
    await chat(gateway, {}, {}, 'other');
    await hasRequests(gateway, 7);
    await until(async () => (await gateway.api('/api/logs')).logs.length === 0);
    await hasRequests(gateway, 7);

    const count = async (query) => (await totals(gateway, query)).sum.requests;
    const filters = [
      'team_ids=ads',
      'customer_ids=acme',
      'virtual_key_ids=other',
      'models=x',
      'user=a,b;@SUM(1)',
    ];
    expect(await Promise.all(filters.map(count))).toEqual([1, 6, 1, 0, 2]);
    expect((await gateway.api(`/api/totals?end_date=${dateOf(2)}`)).totals).toEqual([]);
    for (const [offset, rows] of [
      [3, [{ user: '' }]],
      [9, []],
    ])
      expect(await totals(gateway, `group_by=user&limit=3&offset=${offset}`)).toMatchObject({
        totals: rows,
        sum: { requests: 7 },
        pagination: { total_count: 4 },
      });
    for (const bad of [
      'start_date=2026-02-30',
      'group_by=colour',
      'teams=ml',
      'start_date=2027-01-02&end_date=2027-01-01',
    ])
      for (const path of ['totals', 'totals/export'])
        expect((await fetch(`${gateway.url}/api/${path}?${bad}`)).status).toBe(400);

    const csv = async (query) => (await fetch(`${gateway.url}/api/totals/export?${RANGE}&${query}`)).text();
    const [head, ...lines] = (await csv('group_by=user,team')).trimEnd().split('\r\n');
    expect(head).toBe(
      'user,team,requests,input_tokens,cached_tokens,output_tokens,cost_usd,estimated,unpriced',
    );
    expect(lines.sort()).toEqual([
      `"'=cmd|""/c calc""!A1","ml",2,20,0,10,0.000040000,0,0`,
      '"Zoë\ufffd","ml",2,20,0,10,0.000040000,0,0',
      `"a,b;'@SUM(1)","ml",2,20,0,10,0.000040000,0,0`,
      ',"ads",1,10,0,5,0.000020000,0,0',
    ]);
    expect(await csv('team_ids=ads')).toMatch(
      /^day,key,team,customer,user,provider,model,.*\r\n[-\d]{10},"default\/other","ads",,,"p","m",1,/,
    );
  });
});

describe('when PostgreSQL fails', () => {
  async function behindProxy() {
    const [proxy, url, redis] = [
      await startProxy(postgres.port),
      await postgres.newDatabase(),
      await startRedis(),
    ];
    const start = () =>
      startGateway(objects, {
        redis: redis.url,
        args: ['--postgres', url.replace(`:${postgres.port}/`, `:${proxy.port}/`)],
        settings: { requestLog: { enabled: false }, ledger: { timeout: '20s' } },
      });
    const gateway = await start();
    await chat(gateway);
    await hasRequests(gateway, 1);
    return { proxy, gateway, start, url };
  }

  test('a write whose answer is lost counts once', async () => {
    const { proxy, gateway } = await behindProxy();
    let lost = 0;
    proxy.dropReply = (bytes) => bytes.includes('COMMIT') && lost++ === 0;
    await times(5, () => chat(gateway));
    await gateway.logged('able to write the daily totals again');
    await chat(gateway);
    await hasRequests(gateway, 7);
  });

  test('a gateway that stops meanwhile leaves its totals to the next, which also prunes', async () => {
    const { proxy, gateway, start, url } = await behindProxy();
    proxy.refusing = true;
    proxy.cut();
    await times(5, () => chat(gateway));
    await until(async () => (await gateway.metrics()).includes('weir_totals_up 0'));
    expect((await totals(gateway)).error.type).toBe('totals_unavailable');
    await chat(gateway);
    expect(await gateway.stop('SIGTERM')).toBe(0);
    proxy.refusing = false;
    const today = Math.floor(Date.now() / DAY_MS);
    await postgres.query(
      `INSERT INTO weir_rule_totals VALUES (${today - 802}, '', 'old', 1, 0), (${today - 799}, '', 'kept', 1, 0)`,
      url,
    );
    await hasRequests(await start(), 7);
    await eventually(async () =>
      expect(await postgres.query('SELECT rule FROM weir_rule_totals', url)).toEqual([{ rule: 'kept' }]),
    );
  });
});
