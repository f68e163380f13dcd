import { startMcpServer } from '../support/mcp-server.ts';
import { fileOf } from '../support/media.ts';
import { startReplicas } from '../support/replicas.ts';
import { budget, grant, keyWithToken, provider, providerAt, rule, tokenOf } from '../support/resources.ts';
import { COST_NANO_USD, startStandIn, USAGE } from '../support/stand-in.ts';
import { storingProvider } from '../support/vendors/storing-provider.ts';
import { eventually, gate, tally, times, until } from '../support/wait.ts';
import { MESSAGES, nanoUsd, startGateway } from '../support/weir.ts';

const MOST_USERS = 40;
const SETTINGS = {
  requests: { userHeaders: ['X-OpenWebUI-User-Email', 'x-person'], maxUsersPerKey: MOST_USERS },
  jobs: { pollInterval: '100ms' },
  cache: { enabled: true, semantic: { model: 'p/m' } },
};
const MONEY = [{ usd: 1, per: '30d' }];
/** Each is a key with a Budget of its name under `each: user`. */
const PER_USER = {
  named: { limits: MONEY },
  side: { limits: MONEY },
  text: { limits: [{ requests: 1, per: '30d' }] },
  chat: { limits: [{ requests: 3, per: '30d' }, ...MONEY, { concurrent: 20 }] },
  crowd: { limits: MONEY },
  watched: { limits: MONEY, enforcement: 'observe' },
  narrow: { limits: MONEY, target: { virtualKey: 'narrow', provider: 'q' } },
  ruled: { limits: [{ requests: 2, per: '30d' }] },
};
const as = (user) => (user === undefined ? {} : { 'x-weir-user': Buffer.from(user).toString('latin1') });

const stored = storingProvider();
const answer = (call) =>
  call.path.endsWith('/embeddings')
    ? call.json(200, {
        data: [{ index: 0, embedding: [1, 0] }],
        usage: { prompt_tokens: 4, total_tokens: 4 },
      })
    : stored.handle(call);
let standIn;
let objects;
beforeAll(async () => {
  standIn = await startStandIn(answer);
  const mcp = await startMcpServer({ look: () => 'seen' });
  const access = { providers: [grant('*')], mcp: [{ name: 'kit', tools: ['*'], keys: ['*'] }] };
  objects = [
    providerAt('p', standIn.url, { type: 'openai' }),
    providerAt('q', standIn.url),
    provider('kit', { type: 'mcp', baseUrl: mcp.url }),
    Object.entries(PER_USER).map(([name, spec]) => [
      keyWithToken(name, access),
      budget(name, { target: { virtualKey: name }, each: 'user', ...spec }),
    ]),
    ['one', 'two'].map((name) => keyWithToken(name, { ...access, team: 'ml' })),
    budget('of-ann', { target: { team: 'ml', user: 'ann' }, limits: [{ requests: 2, per: '30d' }] }),
    budget('by-key', { target: { team: 'ml' }, each: 'virtualKey', limits: MONEY }),
    budget('tools', {
      target: { virtualKey: 'side', provider: 'kit' },
      each: 'user',
      limits: [{ requests: 1, per: '30d' }],
    }),
    rule('thrifty', {
      scope: { virtualKey: 'ruled' },
      when: 'user == "intern" || request >= 50.0',
      targets: [{ provider: 'q' }],
    }),
  ];
});

describe.each(['two replicas on Redis', 'one gateway without Redis'])('%s', (where) => {
  let [gateway, next] = [];
  beforeAll(async () => {
    if (where.startsWith('two')) {
      const replicas = await startReplicas(objects, { settings: SETTINGS });
      [gateway, next] = [replicas.gateways[0], replicas.next];
    } else [gateway, next] = [await startGateway(objects, { settings: SETTINGS }), () => gateway];
  });

  const chat = (key, user, body = {}, headers = {}) =>
    next().chat(tokenOf(key), { model: 'p/m', ...body }, { headers: { ...as(user), ...headers } });
  const statuses = async (count, call) => tally((await times(count, call)).map(({ status }) => status));
  const page = (name, query = {}) =>
    next().api(`/api/budgets/${name}/allowances?${new URLSearchParams(query)}`);
  const spent = async (name, subject) => nanoUsd((await page(name, { subject })).allowances[0].used);
  const quota = async (key, user) =>
    (await next().send(tokenOf(key), '/v1/quota', undefined, as(user), 'GET')).body;

  const BODY = { user: 'd', safety_identifier: 'e', metadata: { user_id: 'f' } };
  test.each([
    ['a', { 'x-weir-user': 'a', 'x-openwebui-user-email': 'b', 'x-person': 'c' }, BODY],
    ['b', { 'x-person': 'c', 'x-openwebui-user-email': 'b' }, BODY],
    ['c', { 'x-weir-user': '', 'x-person': 'c' }, BODY],
    ['d', {}, BODY],
    ['e', {}, { ...BODY, user: ' ' }],
    ['f', {}, { ...BODY, user: null, safety_identifier: undefined }],
    ['7', {}, { user: 7 }],
    [undefined, {}, { metadata: {} }],
  ])('of its sources, a request takes the first: %s', async (user, headers, body) => {
    const through = next();
    const reply = await through.chat(tokenOf('named'), { model: 'p/m', ...body }, { headers });
    const id = reply.headers['x-request-id'];
    expect([(await through.recordOf(id)).user, (await through.rowOf(id)).user]).toEqual([user, user]);
    expect(await spent('named', user ?? ' ')).toBe(COST_NANO_USD);
    expect(standIn.calls.at(-1).headers['x-weir-user']).toBeUndefined();
    if (user) expect((await through.api(`/api/logs?user=${user}`)).logs).toMatchObject([{ id }]);
  });

  test.each([
    ['responses', '/v1/responses', { model: 'q/m', input: 'Hi', safety_identifier: 'responses' }],
    [
      'messages',
      '/v1/messages',
      { model: 'q/m', messages: MESSAGES, max_tokens: 9, metadata: { user_id: 'messages' } },
    ],
    [
      'gemini',
      '/genai/v1beta/models/q/m:generateContent',
      { contents: [{ parts: [{ text: 'Hi' }] }] },
      as('gemini'),
    ],
    [
      'bedrock',
      '/bedrock/model/q%2Fm/converse',
      { messages: [{ role: 'user', content: [{ text: 'Hi' }] }] },
      as('bedrock'),
    ],
    ['embeddings', '/v1/embeddings', { model: 'p/m', input: 'Hi', user: 'embeddings' }],
    ['async', '/v1/async/chat/completions', { model: 'p/m', messages: MESSAGES, user: 'async' }],
  ])('%s is charged to its user', async (user, path, body, headers = {}) => {
    expect(await next().send(tokenOf('named'), path, body, headers)).toMatchObject({
      status: user === 'async' ? 202 : 200,
    });
    await until(async () => (await spent('named', user)) > 0);
  });

  test('a batch is charged, when it ends, to the user who started it', async () => {
    const client = next().sdk(tokenOf('side'));
    const line = {
      custom_id: 'a',
      method: 'POST',
      url: '/v1/chat/completions',
      body: { model: 'p/m', messages: MESSAGES },
    };
    const file = await client.files.create({
      file: fileOf(JSON.stringify(line), 'lines.jsonl'),
      purpose: 'batch',
    });
    const { id } = await client.batches.create({
      input_file_id: file.id,
      endpoint: '/v1/chat/completions',
      completion_window: '24h',
      metadata: { user_id: 'batcher' },
    });
    expect((await page('side')).allowances).toMatchObject([{ subject: 'batcher', used: 0 }]);
    stored.completeBatch(id, USAGE);
    await until(async () => (await spent('side', 'batcher')) > 0);
    await until(async () => (await next().api('/api/logs?user=batcher&objects=batch_charge')).logs[0]);
    expect((await page('side')).allowances).toMatchObject([{ subject: 'batcher', held: 0 }]);
  });

  test("the cache's embedding and an MCP tool are the user's too", async () => {
    await chat('side', undefined, { user: 'cached' }, { 'x-bf-cache-key': 'k' });
    await eventually(async () => expect(await spent('side', 'cached')).toBe(COST_NANO_USD + 4000));
    const call = { id: 'c', function: { name: 'kit-look', arguments: '{}' } };
    const look = async (user) =>
      (await next().send(tokenOf('side'), '/v1/mcp/tool/execute', call, as(user))).status;
    expect([await look('ann'), await look('ann'), await look('bob')]).toEqual([200, 429, 200]);
  });

  test('each user has an allowance, and requests without one share another', async () => {
    const users = ['ann', 'bob', undefined];
    expect(await times(3, (index) => statuses(8, () => chat('chat', users[index])))).toEqual(
      users.map(() => ({ 200: 3, 429: 5 })),
    );
    expect((await chat('chat', 'ann')).body.error.message).toContain('user "ann") has 0 requests left');
    expect((await chat('chat', undefined)).body.error.message).toContain('user (none))');
    expect((await chat('chat', 'cy')).headers['x-ratelimit-remaining-requests']).toBe('2');

    const [requests, , concurrent] = await next().limits('chat');
    expect(requests).toMatchObject({ used: 3, allowanceCount: 4 });
    expect(requests.allowances.map(({ used }) => used)).toEqual([3, 3, 3, 1]);
    expect(concurrent).toMatchObject({ used: 0, allowanceCount: 0, allowances: [] });
    expect(await page('default/chat', { unit: 'usd', offset: 3, limit: 2 })).toEqual({
      unit: 'usd',
      per: '30d',
      limit: 1,
      allowances: [{ subject: 'cy', used: COST_NANO_USD / 1e9, held: 0, resetsAt: expect.any(String) }],
      pagination: { limit: 2, offset: 3, total_count: 4 },
    });
  });

  test("a user's requests in progress are listed", async () => {
    const answering = gate();
    const before = standIn.calls.length;
    standIn.handle = (call) => answering.opened.then(() => call.answer());
    const replies = statuses(3, (index) => chat('chat', index === 0 ? 'di' : 'ed'));
    try {
      await until(() => standIn.calls.length === before + 3);
      expect((await page('chat', { unit: 'concurrent' })).allowances).toMatchObject([
        { subject: 'ed', used: 2 },
        { subject: 'di', used: 1 },
      ]);
    } finally {
      standIn.handle = answer;
      answering.open();
    }
    expect(await replies).toEqual({ 200: 3 });
  });

  test('target.user covers one user across keys, and nobody else', async () => {
    expect(await statuses(4, (index) => chat(index % 2 ? 'one' : 'two', 'ann'))).toEqual({ 200: 2, 429: 2 });
    expect(await statuses(4, (index) => chat('one', index % 2 ? 'Ann' : undefined))).toEqual({ 200: 4 });
    expect((await page('by-key')).allowances.map(({ subject }) => subject)).toEqual([
      'default/one',
      'default/two',
    ]);
  });

  test("/v1/quota shows the caller's own allowances, even when they are spent", async () => {
    const own = { subject: 'ann', used: 3, held: 0, resetsAt: expect.any(String) };
    expect(await quota('chat', 'ann')).toEqual({
      user: 'ann',
      budgets: [
        {
          name: 'chat',
          namespace: 'default',
          enforcement: 'hard',
          each: 'user',
          limits: [
            { unit: 'requests', per: '30d', limit: 3, ...own, allowances: [own] },
            expect.objectContaining({ unit: 'usd', subject: 'ann' }),
            expect.objectContaining({ unit: 'concurrent', used: 0 }),
          ],
        },
      ],
    });
    const names = async (...caller) => (await quota(...caller)).budgets.map(({ name }) => name).sort();
    expect([await names('two', 'ann'), await names('two', 'bob')]).toEqual([
      ['by-key', 'of-ann'],
      ['by-key'],
    ]);
    expect(JSON.stringify(await quota('two'))).not.toContain('default/one');
    expect((await quota('narrow')).budgets).toMatchObject([{ provider: 'q' }]);
    expect((await quota('nobody')).type).toBe('access_not_found');

    await quota('chat', 'only-asking');
    expect((await page('chat')).allowances.map(({ subject }) => subject)).not.toContain('only-asking');
  });

  test("a rule reads the user, and that user's use", async () => {
    const served = async (user) => (await chat('ruled', user)).headers['x-bifrost-provider'];
    const users = ['intern', 'ann', 'ann', 'bob', undefined];
    expect(await Array.fromAsync(users, served)).toEqual(['q', 'p', 'q', 'p', 'p']);
  });

  test('any text is one user, and stays text', async () => {
    const long = 'x'.repeat(5000);
    const users = [
      'Åse 北',
      'a:user=b',
      '{other} 1 2 3',
      'a,b',
      "'); --%",
      'two\r\nlines\0',
      '\ud800',
      `${long}1`,
      `${long}2`,
    ];
    for (const user of users) {
      const replies = [await chat('text', undefined, { user }), await chat('text', undefined, { user })];
      expect(replies.map(({ status }) => status)).toEqual([200, 429]);
    }
    expect((await chat('text', 'Åse 北')).status).toBe(429);
    const subjects = (await page('text')).allowances.map(({ subject }) => subject);
    expect(subjects).toEqual(
      expect.arrayContaining([...users.slice(0, 5), 'two\ufffd\ufffdlines\ufffd', '\ufffd']),
    );
    expect(subjects.filter((subject) => subject.length === 256)).toHaveLength(2);
    for (const user of subjects)
      await until(
        async () => (await next().api(`/api/logs?${new URLSearchParams({ user })}`)).logs[0].user === user,
      );
  });

  test('a key can name only so many users, and those it has go on', async () => {
    const replies = await times(MOST_USERS + 10, (index) => chat('crowd', `u${index}`));
    expect(tally(replies.map(({ status }) => status))).toEqual({ 200: MOST_USERS, 429: 10 });
    expect(replies.find(({ status }) => status === 429).body).toMatchObject({
      type: 'too_many_users',
      error: { message: expect.stringMatching(/"crowd" has named 40 users.*requests\.maxUsersPerKey/) },
    });
    const known = `u${replies.findIndex(({ status }) => status === 200)}`;
    expect(await statuses(4, (index) => chat('crowd', index < 2 ? known : undefined))).toEqual({ 200: 4 });
    expect((await page('crowd')).pagination.total_count).toBe(MOST_USERS + 1);
  });

  test('that limit refuses nothing where no allowance per user is enforced', async () => {
    for (const key of ['watched', 'narrow', 'two'])
      expect(await statuses(MOST_USERS + 5, (index) => chat(key, `u${index}`))).toEqual({
        200: MOST_USERS + 5,
      });
    expect((await next().limits('watched'))[0]).toMatchObject({
      subject: '',
      used: (5 * COST_NANO_USD) / 1e9,
    });
  });

  test.each([
    ['nobody', {}, 'There is no such Budget.'],
    ['chat', { unit: 'tokens' }, 'Write unit=requests&per=30d or unit=usd&per=30d or unit=concurrent.'],
    ['chat', { limit: 5000 }, 'limit: Write a whole number from 1 to 1000.'],
    ['chat', { ofset: 1 }, 'Did you mean "offset"?'],
  ])('a bad page of %s says what to write: %j', async (name, query, message) => {
    expect((await page(name, query)).error.message).toContain(message);
  });
});
