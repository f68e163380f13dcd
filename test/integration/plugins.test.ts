import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { connect } from 'node:http2';
import { dirname, join } from 'node:path';
import { budget, grant, keyWithToken, providerAt, tokenOf } from '../support/resources.ts';
import { onCleanup } from '../support/sandbox.ts';
import { COST_NANO_USD, delta, OPENING, startStandIn } from '../support/stand-in.ts';
import { eventually, gate, times, until } from '../support/wait.ts';
import { MESSAGES, nanoUsd, QUICKSTART, startGateway, weir, writeTemp } from '../support/weir.ts';

/** Each hook logs its name, and then does what the request's `x-<plugin>` header scripts for it. */
const SCRIPTED = `
export default ({ name, onError }) => {
  const hook = (hookName) => (ctx, argument) => {
    if (hookName === 'httpPre') ctx.state.set('script', JSON.parse(argument.headers['x-' + name] ?? '{}'));
    const step = ctx.state.get('script')[hookName];
    if (hookName !== 'streamChunk') ctx.log('info', hookName + ' ' + (globalThis.turn = (globalThis.turn ?? 0) + 1));
    return step && new Function('ctx', 'it', step)(ctx, argument);
  };
  const hooks = ['httpPre', 'httpPost', 'modelPre', 'modelPost', 'streamChunk'];
  return { name, onError, timeoutMs: 1500, ...Object.fromEntries(hooks.map((each) => [each, hook(each)])) };
};`;

let gateway;
let standIn;
let spare;
const resources = () => [
  providerAt('p', standIn.url),
  providerAt('q', spare.url),
  providerAt('openai', spare.url, { type: 'openai', models: [] }),
  keyWithToken('app', { team: 'ml', providers: [grant('*')] }),
  keyWithToken('poor', { providers: [grant('*')] }),
  budget('all', { target: { virtualKey: 'app' }, limits: [{ usd: 10, per: '30d' }] }),
  budget('poor', { target: { virtualKey: 'poor' }, limits: [{ usd: 0.003, per: '30d' }] }),
];

beforeAll(async () => {
  [standIn, spare] = await times(2, () => startStandIn());
  const module = writeTemp('scripted.mjs', SCRIPTED);
  const plugins = [
    { module, config: { name: 'outer', onError: 'fail' } },
    { module, config: { name: 'inner', onError: 'continue' } },
  ];
  gateway = await startGateway(resources(), { settings: { plugins } });
});
beforeEach(() => Object.assign(standIn, { calls: [], handle: (call) => call.answer() }));

const scripts = (byPlugin) =>
  Object.fromEntries(Object.entries(byPlugin).map(([name, script]) => [`x-${name}`, JSON.stringify(script)]));
const chat = (byPlugin = {}, body = {}, key = 'app') =>
  gateway.chat(tokenOf(key), { model: 'p/m', ...body }, { headers: scripts(byPlugin) });
const linesOf = async (id, plugin) =>
  (await gateway.rowOf(id)).plugin_logs[plugin].map(({ message }) => message);

/** The hooks that ran, in the order in which they did. */
async function orderOf(id) {
  const { plugin_logs: logs } = await gateway.rowOf(id);
  return Object.entries(logs)
    .flatMap(([plugin, lines]) =>
      lines.map(({ message }) => [plugin, ...(/^(\w+) (\d+)$/.exec(message)?.slice(1) ?? [])]),
    )
    .filter(([, hook]) => hook)
    .sort((a, b) => a[2] - b[2])
    .map(([plugin, hook]) => `${plugin}.${hook}`)
    .join(' ');
}
const IN = 'outer.httpPre inner.httpPre';
const CALL = 'outer.modelPre inner.modelPre inner.modelPost outer.modelPost';
const OUT = 'inner.httpPost outer.httpPost';
const refuse = (fields = {}) => `return ${JSON.stringify({ refuse: { message: 'No.', ...fields } })}`;

describe('hooks run in order, leave in reverse, and their lines reach the row', () => {
  test.each([
    ['success', {}, {}, 200, `${IN} ${CALL} ${OUT}`],
    ['a stream', {}, { stream: true }, 200, `${IN} ${CALL} ${OUT}`],
    ['a bad request', {}, { messages: [] }, 400, `${IN} ${OUT}`],
    [
      'an early answer',
      { outer: { httpPre: `return { answer: { body: '{}' } }` } },
      {},
      200,
      'outer.httpPre outer.httpPost',
    ],
    ['an early refusal', { inner: { httpPre: refuse({ status: 451 }) } }, {}, 451, `${IN} ${OUT}`],
    [
      'a refused call',
      { outer: { modelPre: refuse() } },
      { fallbacks: ['q/m'] },
      403,
      `${IN} outer.modelPre outer.modelPost ${OUT}`,
    ],
    [
      'an answered call',
      { inner: { modelPre: `return { answer: { body: '{}' } }` } },
      {},
      200,
      `${IN} ${CALL} ${OUT}`,
    ],
  ])('%s', async (_name, byPlugin, body, status, order) => {
    const reply = await chat(byPlugin, body);
    expect(reply.status).toBe(status);
    expect(await orderOf(reply.headers['x-request-id'])).toBe(order);
    expect(standIn.calls).toHaveLength(status === 200 && Object.keys(byPlugin).length === 0 ? 1 : 0);
  });

  test('an error and a fallback', async () => {
    standIn.handle = (call) => call.fail(500);
    const outer = { modelPost: `ctx.log('warn', [it.provider, it.error?.status, it.costUsd].join())` };
    const [failed, saved] = [await chat(), await chat({ outer }, { fallbacks: ['q/m'] })];
    expect(await orderOf(failed.headers['x-request-id'])).toBe(`${IN} ${CALL} ${OUT}`);
    expect(await orderOf(saved.headers['x-request-id'])).toBe(`${IN} ${CALL} ${CALL} ${OUT}`);
    expect(await linesOf(saved.headers['x-request-id'], 'outer')).toEqual(
      expect.arrayContaining(['p,500,', 'q,,0.00002']),
    );
  });

  test('a hang-up', async () => {
    standIn.handle = (call) => call.write(OPENING + delta('Hel'));
    const outer = {
      streamChunk: `ctx.log('debug', 'chunk')`,
      httpPost: `ctx.log('info', 'status=' + it.status)`,
    };
    const stream = await gateway.openStream(
      tokenOf('app'),
      { model: 'p/m' },
      { headers: scripts({ outer }) },
    );
    stream.hangUp();
    expect(await orderOf(stream.id)).toBe(`${IN} ${CALL} ${OUT}`);
    expect(await linesOf(stream.id, 'outer')).toEqual(expect.arrayContaining(['chunk', 'status=499']));
  });

  test('lines never cross between concurrent requests', async () => {
    const all = gate();
    standIn.handle = async (call) => {
      if (standIn.calls.length === 30) all.open();
      await all.opened;
      call.answer();
    };
    const later = `return new Promise((go) => setTimeout(go, Math.random() * 20)).then(() => ctx.log('info', 'id=' + ctx.requestId))`;
    const inner = { httpPre: later, modelPre: later, modelPost: later, httpPost: later };
    for (const { headers } of await times(30, (index) => chat({ inner }, { stream: index % 2 === 0 }))) {
      const id = headers['x-request-id'];
      expect((await linesOf(id, 'inner')).filter((line) => line.startsWith('id='))).toEqual(
        Array(4).fill(`id=${id}`),
      );
    }
  });

  test('a talkative plugin is cut short', async () => {
    const { headers } = await chat({
      inner: { httpPre: `for (let n = 0; n < 500; n++) ctx.log('info', 'x'.repeat(9000))` },
    });
    const lines = await linesOf(headers['x-request-id'], 'inner');
    expect([lines.length, lines[1].length, lines.at(-1)]).toEqual([101, 2000, 'Further lines are left out.']);
  });
});

describe('edits', () => {
  const swap = (from, to) =>
    `return { body: it.body.replace(${JSON.stringify(from)}, ${JSON.stringify(to)}) }`;

  test('each hook sees what the one before it left, and no credential', async () => {
    const reply = await chat({
      outer: {
        httpPre: swap('Hi', 'one'),
        modelPre: swap('two', 'three'),
        modelPost: swap('four', 'five'),
        httpPost: `return { status: 201, headers: { 'x-seen': it.headers['x-inner'], 'inference-id': null } }`,
      },
      inner: {
        httpPre: `ctx.log('info', JSON.stringify([it.headers, ctx.key])); ${swap('one', 'two')}`,
        modelPost: swap('Hello', 'four'),
        httpPost: `return { headers: { 'X-Inner': 'yes' }, body: it.body.replace('five', 'sëven') }`,
      },
    });
    expect(standIn.calls[0].body.messages[0].content).toBe('three');
    expect(reply).toMatchObject({
      status: 201,
      headers: { 'x-seen': 'yes' },
      body: { choices: [{ message: { content: 'sëven' } }] },
    });
    expect(reply.headers['inference-id']).toBeUndefined();
    const [, seen] = await linesOf(reply.headers['x-request-id'], 'inner');
    expect(JSON.parse(seen)[1]).toEqual({ namespace: 'default', name: 'app', team: 'ml' });
    expect(seen).not.toContain(tokenOf('app'));
  });

  test('an edited request is routed and budgeted as edited', async () => {
    expect((await chat({ outer: { httpPre: swap('p/m', 'q/m') } })).headers['x-bifrost-provider']).toBe('q');
    const grow = `return { body: it.body.replace('Hi', 'long '.repeat(2000)) }`;
    expect((await chat({}, { max_tokens: 20 }, 'poor')).status).toBe(200);
    expect((await chat({ outer: { modelPre: grow } }, { max_tokens: 20 }, 'poor')).status).toBe(402);
    expect((await chat({ outer: { modelPre: swap('p/m', 'q/m') } })).body.error.type).toBe('plugin_failed');
  });

  test('a service tier that a model hook sets is the one that is charged', async () => {
    const model = 'openai/gpt-4o';
    const outer = { modelPre: swap('{', '{"service_tier":"priority",') };
    const replies = [
      await chat({}, { model }),
      await chat({}, { model, service_tier: 'priority' }),
      await chat({ outer }, { model }),
    ];
    const [plain, asked, set] = replies.map(({ body }) => body.extra_fields.cost.total_cost);
    expect([set, set > plain]).toEqual([asked, true]);
  });

  test('a model hook may pass a request on to its fallback, or replace an error', async () => {
    const onlyQ = `if (it.provider === 'p') ${refuse({ fallback: true })}`;
    for (const hook of ['modelPre', 'modelPost'])
      expect(
        (await chat({ inner: { [hook]: onlyQ } }, { fallbacks: ['q/m'] })).headers['x-bifrost-provider'],
      ).toBe('q');
    standIn.handle = (call) => call.fail(500);
    expect(await chat({ inner: { modelPost: `return { body: '{"sorry":1}' }` } })).toMatchObject({
      status: 200,
      body: { sorry: 1 },
    });
  });

  test.each(['modelPost', 'httpPost'])(
    'a reply that %s refuses is withheld, and still charged',
    async (hook) => {
      const used = async () => nanoUsd((await gateway.limits('all'))[0].used);
      const before = await used();
      const reply = await chat({ inner: { [hook]: refuse() } });
      expect(reply).toMatchObject({
        status: 403,
        body: { error: { type: 'plugin_refused', message: 'No.' } },
      });
      expect(await used()).toBe(before + COST_NANO_USD);
      expect(await gateway.rowOf(reply.headers['x-request-id'])).toMatchObject({
        status_code: 403,
        cost: 0.00002,
      });
    },
  );

  test('an answer without a body reaches a caller who takes trailers', async () => {
    const outer = { httpPre: `return { answer: { status: 204, body: '' } }` };
    const headers = { te: 'trailers', 'x-bf-vk': tokenOf('app'), ...scripts({ outer }) };
    const sent = request(`${gateway.url}/v1/chat/completions`, { method: 'POST', headers }).end('{}');
    const [response] = await once(sent, 'response');
    expect((await gateway.rowOf(response.resume().headers['x-request-id'])).status_code).toBe(204);
  });

  test('the result of an async request passes the hooks', async () => {
    const body = { model: 'p/m', messages: [{ role: 'user', content: 'Hi' }] };
    const job = await gateway.send(
      tokenOf('app'),
      '/v1/async/chat/completions',
      body,
      scripts({ inner: { httpPost: swap('Hello', 'Edited') } }),
    );
    expect(job.status).toBe(202);
    await eventually(async () =>
      expect(
        (
          await gateway.send(
            tokenOf('app'),
            `/v1/async/chat/completions/${job.body.id}`,
            undefined,
            {},
            'GET',
          )
        ).text,
      ).toContain('Edited'),
    );
  });
});

describe('stream chunks', () => {
  const words = Array.from({ length: 60 }, (_, index) => `w${index}é `);
  const speak = async (call) => {
    call.write(OPENING);
    for (const word of words) await new Promise((resolve) => call.response.write(delta(word), resolve));
    call.finish();
  };
  const edits = {
    inner: {
      streamChunk: `return new Promise((go) => setTimeout(go, Math.random() * 3)).then(() => it.data.includes('"w7') ? { drop: true } : { data: it.data.replace(/"w(\\d)/, '"x$1') })`,
    },
    outer: { streamChunk: `return { data: it.data.replace(/"x(\\d)/, '"y$1') }` },
  };
  const expected = words
    .filter((word) => !word.startsWith('w7'))
    .join('')
    .replaceAll('w', 'y');

  test('slow hooks edit and drop them, in reverse, and the order holds', async () => {
    standIn.handle = speak;
    expect(await chat(edits, { stream: true })).toMatchObject({ content: expected, done: true });
  });

  test.each([
    [
      'Anthropic',
      '/v1/messages',
      { model: 'p/m', max_tokens: 99, stream: true, messages: [{ role: 'user', content: 'Hi' }] },
    ],
    [
      'Gemini as a list',
      '/genai/v1beta/models/p/m:streamGenerateContent',
      { contents: [{ parts: [{ text: 'Hi' }] }] },
    ],
    [
      'Bedrock',
      '/bedrock/model/p%2Fm/converse-stream',
      { messages: [{ role: 'user', content: [{ text: 'Hi' }] }] },
    ],
  ])('in the protocol of %s', async (_name, path, body) => {
    standIn.handle = speak;
    const { text } = await gateway.send(tokenOf('app'), path, body, scripts(edits));
    expect([...text.matchAll(/"text":"([^"]*)"/g)].map(([, word]) => word).join('')).toBe(expected);
    const refused = await gateway.send(
      tokenOf('app'),
      path,
      body,
      scripts({ inner: { streamChunk: refuse() } }),
    );
    expect(refused.text).toContain('"No."');
  });

  test('modelPost waits for the hooks of the content', async () => {
    const outer = {
      streamChunk: `return new Promise((go) => setTimeout(go, 50)).then(() => { if (it.data.includes('Hello')) ctx.state.set('seen', true) })`,
      modelPost: `ctx.log('info', 'seen=' + ctx.state.get('seen'))`,
    };
    const { headers } = await chat({ outer }, { stream: true });
    expect(await linesOf(headers['x-request-id'], 'outer')).toContain('seen=true');
  });

  test('events that wait for a slow hook are dropped when the caller leaves', async () => {
    standIn.handle = (call) => {
      call.write(OPENING + delta('Hel'));
    };
    // All the words take 30 s, which is longer than any wait below.
    const outer = {
      streamChunk: `ctx.log('debug', 'chunk'); return new Promise((go) => setTimeout(go, 500))`,
    };
    const stream = await gateway.openStream(
      tokenOf('app'),
      { model: 'p/m' },
      { headers: scripts({ outer }) },
    );
    standIn.calls[0].write(words.map(delta).join(''));
    standIn.calls[0].finish();
    await standIn.calls[0].closed;
    await until(async () => (await gateway.limits('all'))[0].held === 0);
    stream.hangUp();
    expect((await gateway.rowOf(stream.id)).status_code).toBe(499);
    expect((await linesOf(stream.id, 'outer')).filter((line) => line === 'chunk').length).toBeLessThan(
      words.length,
    );
  });

  test('a refusal ends the stream with an error, and the call with it', async () => {
    standIn.handle = (call) => call.write(OPENING + delta('fine') + delta('secret') + delta('more'));
    const reply = await chat(
      { inner: { streamChunk: `if (it.data.includes('secret')) ${refuse()}` } },
      { stream: true },
    );
    expect(reply).toMatchObject({ content: 'fine', done: false });
    expect(reply.events.at(-1).error.type).toBe('plugin_refused');
    await standIn.calls[0].closed;
    expect(await gateway.rowOf(reply.headers['x-request-id'])).toMatchObject({ status_code: 403 });
  });
});

describe('over HTTP/2', () => {
  function post(id, byPlugin, body = {}) {
    const session = connect(gateway.url).on('error', () => {});
    onCleanup(() => session.destroy());
    const path = `/v1/chat/completions?key=${tokenOf('app')}`;
    return session
      .request({ ':method': 'POST', ':path': path, 'x-request-id': id, ...scripts(byPlugin) })
      .on('error', () => {})
      .end(JSON.stringify({ model: 'p/m', messages: MESSAGES, ...body }));
  }

  test('a key in the URL is not among the headers', async () => {
    await once(post('h2-key', { outer: { httpPre: `ctx.log('info', JSON.stringify(it))` } }).resume(), 'end');
    expect((await linesOf('h2-key', 'outer')).join()).not.toContain(tokenOf('app'));
  });

  test.each(['te', 'proxy-connection'])(
    'the header %s, which it forbids, is a failure of the hook',
    async (name) => {
      post(`h2-${name}`, { outer: { httpPost: `return { headers: { '${name}': 'x' } }` } });
      expect((await gateway.rowOf(`h2-${name}`)).error.type).toBe('plugin_failed');
    },
  );

  test.each(['httpPost', 'streamChunk'])('a caller who leaves during %s still gets a row', async (hook) => {
    const outer = { [hook]: 'return new Promise((go) => setTimeout(go, 200))' };
    const stream = post(`h2-${hook}`, { outer }, { stream: hook === 'streamChunk' });
    await until(() => standIn.calls.length > 0);
    await standIn.calls[0].closed;
    stream.destroy();
    expect(await orderOf(`h2-${hook}`)).toBe(`${IN} ${CALL} ${OUT}`);
  });
});

describe.each([
  ['throws', `throw new Error('broken')`, 'broken'],
  ['rejects', `return Promise.reject('broken')`, 'broken'],
  ['hangs', 'return new Promise(() => {})', 'did not finish within 1500 ms'],
  ['returns nonsense', `return { headers: { a: 'b\\r\\nc: d' } }`, 'returned something wrong'],
])('a hook that %s', (_name, script, cause) => {
  test('fails the request or is passed over, as its plugin states', async () => {
    const hooks = ['httpPre', 'modelPre', 'modelPost', 'httpPost', 'streamChunk'];
    await Promise.all(
      hooks.flatMap((hook) =>
        Object.entries({ outer: 500, inner: 200 }).map(async ([plugin, status]) => {
          const reply = await chat({ [plugin]: { [hook]: script } }, { stream: hook === 'streamChunk' });
          const row = await gateway.rowOf(reply.headers['x-request-id']);
          expect([hook, plugin, row.status_code, reply.text.includes('Hello')]).toEqual([
            hook,
            plugin,
            status,
            status === 200,
          ]);
          expect(row.plugin_logs[plugin]).toContainEqual(
            expect.objectContaining({
              level: 'error',
              message: expect.stringMatching(`^${hook} failed: .*${cause}`),
            }),
          );
        }),
      ),
    );
    expect(await gateway.metrics()).toMatch(/weir_plugin_failures_total\{plugin="outer"\} [1-9]/);
    expect((await gateway.limits('all'))[0].held).toBe(0);
  });
});

test("a plugin's stray promise does not end the gateway", async () => {
  await chat({ inner: { httpPre: `Promise.reject(new Error('stray'))` } });
  await gateway.logged('a promise failed unheard');
  expect((await chat()).status).toBe(200);
});

test.each([
  ['export default 1', 'default export must be a function'],
  [`export default () => ({ name: 'a', httpPre() {} })`, 'onError: Say whether'],
  [`export default () => ({ name: 'a', onError: 'fail', modelpre() {} })`, 'Did you mean "modelPre"?'],
  [`export default () => ({ name: 'a', onError: 'fail' })`, 'It has no hook'],
  ['export default (', 'Unexpected end of input'],
])('the gateway does not start with the plugin "%s"', async (source, message) => {
  const settings = writeTemp('settings.yaml', 'plugins: [{ module: ./my plugin#1.mjs }]');
  writeFileSync(join(dirname(settings), 'my plugin#1.mjs'), source);
  const { code, stderr } = await weir([
    'serve',
    '-f',
    QUICKSTART,
    '--port',
    0,
    '--settings',
    settings,
    '--data-dir',
    dirname(settings),
  ]);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/^error: plugins\[0\] \(/)]);
  expect(stderr).toContain(message);
});

test('weir:redact keeps addresses and cards from the provider and the log, and nothing else', async () => {
  const redacting = await startGateway(resources(), {
    settings: { plugins: [{ module: 'weir:redact' }], requestLog: { content: true } },
  });
  const text =
    'Mail\nzoë.o+x@mail.example.co.uk. Cards: 4242 4242 4242 4242, 4111-1111-1111-1111 and 378282246310005.';
  const kept =
    'Order 4242424242424241, pi 3.4242424242424242, npm i @scope/pkg@1.2.3, QUJD/4242424242424242+';
  const body = `{"model":"p/m","seed":4242424242424242424,"user":"a\\u0040b.example","messages":${JSON.stringify([text, kept].map((content) => ({ role: 'user', content })))}}`;
  const { headers } = await redacting.chat(tokenOf('app'), body);
  const [{ raw, body: sent }] = standIn.calls;
  expect(sent.messages.map(({ content }) => content)).toEqual([
    'Mail\n[email]. Cards: [card], [card] and [card].',
    kept,
  ]);
  expect(raw).toContain('"seed":4242424242424242424,"user":"[email]"');
  const row = await redacting.rowOf(headers['x-request-id']);
  expect(row.plugin_logs.redact).toMatchObject([
    { message: 'Redacted e-mail addresses: 2. Card numbers: 3.' },
  ]);
  expect(row.content.input).toContain('Cards: [card]');

  const inner = {
    body: 'Hi\nzoe@example.com\n4242424242424242',
    card: 4242424242424242,
    'al@example.com': 1.5,
  };
  await redacting.chat(tokenOf('app'), {
    model: 'p/m',
    messages: [{ role: 'user', content: JSON.stringify(inner) }],
  });
  expect(JSON.parse(standIn.calls[1].body.messages[0].content)).toEqual({
    body: 'Hi\n[email]\n[card]',
    card: '[card]',
    '[email]': 1.5,
  });
  await until(() => redacting.logs('request').length > 0);
  expect(redacting.stdout).not.toContain('example');
});
