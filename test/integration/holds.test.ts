import { budget, grant, keyWithToken, tokenOf } from '../support/resources.ts';
import { delta, event, startStandIn } from '../support/stand-in.ts';
import { answerIn, capIn, vendorAt } from '../support/vendors/real-names.ts';
import { PDF_START, PNG_START } from '../support/vendors/worst-biller.ts';
import { gate, times, until } from '../support/wait.ts';
import { MESSAGES, startGateway } from '../support/weir.ts';

const [OPUS, GPT] = ['anthropic/claude-opus-5-5', 'openai/gpt-5.5'];
let gateway;
let scenes = 0;
beforeAll(async () => {
  gateway = await startGateway([], { settings: { ledger: { maxWait: '2s' } } });
});

/** The provider counts four bytes as a token. While `paused` is shut, its answers wait. */
async function scene(usd, { counts = true, ...fields } = {}) {
  const name = `budget-${++scenes}`;
  const stage = { paused: undefined, held: [] };
  const standIn = await startStandIn(async (call) => {
    const input = Math.ceil(call.raw.length / 4);
    if (call.path.includes('count_tokens') || call.path.includes('input_tokens'))
      return counts ? call.json(200, { input_tokens: input }) : call.fail(404);
    if (call.path.includes(':countTokens')) return call.json(200, { totalTokens: input });
    if (call.path.endsWith('/files'))
      return call.json(200, { id: `file-${standIn.calls.length}`, bytes: call.bytes.length });
    stage.held.push((await limit()).held);
    await stage.paused?.opened;
    answerIn(call, {
      id: `resp_${name}_${standIn.calls.length}`,
      counts: { input, cached: 0, written: 0, output: 20 },
    });
  });
  const limit = async () => (await gateway.limits(name))[0];
  await gateway.apply([
    ['anthropic', 'openai', 'gemini'].map((type) => vendorAt(standIn.origin, type)),
    keyWithToken(name, { providers: [grant('*')] }),
    budget(name, { target: {}, limits: [{ usd, per: '1d' }], ...fields }),
  ]);
  const send = (path, body, headers?) => gateway.send(tokenOf(name), path, body, headers);
  return Object.assign(stage, {
    standIn,
    limit,
    token: tokenOf(name),
    counted: () => standIn.calls.filter(({ path }) => /count_?tokens|input_tokens/i.test(path)).length,
    claude: (body = {}) =>
      send('/v1/messages', { model: OPUS, max_tokens: 100, messages: MESSAGES, ...body }),
    chat: (body = {}) => send('/v1/chat/completions', { model: GPT, messages: MESSAGES, ...body }),
    responses: (body = {}, headers?) =>
      send('/v1/responses', { model: GPT, input: 'Hi', max_output_tokens: 100, ...body }, headers),
  });
}

const user = (content) => ({ role: 'user', content });
const LONG = 'word '.repeat(40_000);
const later = (first) => [user(first), { role: 'assistant', content: 'Hello' }, user('More')];

describe('the input', () => {
  test('is held by its bytes where there is plenty of room, with no count', async () => {
    const stage = await scene(1000);
    await stage.claude({ messages: [user(LONG)] });
    expect([stage.held[0], stage.counted()]).toEqual([expect.closeTo(1.6, 1), 0]);
  });

  test("is held by the provider's count where there is little, at the rate that it can incur", async () => {
    const stage = await scene(2);
    for (const [index, cache_control] of [
      undefined,
      { type: 'ephemeral' },
      { type: 'ephemeral', ttl: '1h' },
    ].entries())
      await stage.claude({ messages: [user(index + LONG)], cache_control });
    expect(stage.held).toEqual([4, 5, 8].map((rate) => expect.closeTo(0.051 * rate + 0.002, 2)));
  });

  test('is held by what was reported for its prefix, but only for the very same one', async () => {
    const stage = await scene(3, { counts: false });
    for (const messages of [[user(LONG)], later(LONG), later(`${LONG}!`)]) await stage.claude({ messages });
    await stage.claude({ messages: later(LONG), system: 'Other' });
    expect(stage.held.map((usd) => usd < 0.3)).toEqual([false, true, false, false]);
    expect(stage.counted()).toBe(1);
  });

  test('is tightened in a turn of several text blocks too', async () => {
    const stage = await scene(3, { counts: false });
    const blocks = [LONG.slice(0, 150_000), 'b'].map((text) => ({ type: 'text', text }));
    for (const messages of [[user(blocks)], later(blocks)]) await stage.claude({ messages });
    expect(stage.held.map((usd) => usd < 0.3)).toEqual([false, true]);
  });

  test('is not held by an earlier count if it links to an image, which may have changed', async () => {
    const stage = await scene(3);
    const image = { type: 'image', source: { type: 'url', url: 'https://example.com/a.png' } };
    const blocks = [{ type: 'text', text: LONG }, image];
    for (const messages of [[user(blocks)], later(blocks)]) await stage.claude({ messages });
    expect([stage.held.map((usd) => usd < 0.3), stage.counted()]).toEqual([[false, false], 0]);
  });

  test("includes a response schema, which the provider's counter is not shown", async () => {
    const stage = await scene(1);
    const json_schema = { name: 's', schema: { type: 'string', description: LONG } };
    await stage.chat({
      model: 'gemini/gemini-3.5-flash',
      max_tokens: 16,
      response_format: { type: 'json_schema', json_schema },
    });
    expect([stage.held.at(-1), stage.counted()]).toEqual([expect.closeTo(0.3, 1), 1]);
  });

  test('is held at no more than the context window', async () => {
    const stage = await scene(1000);
    await stage.claude({ model: 'anthropic/claude-haiku-4-5', messages: [user(LONG.repeat(3))] });
    expect(stage.held[0]).toBeCloseTo(0.4, 2);
  });

  test.each([
    ['an image', `data:image/png;base64,${PNG_START}${'A'.repeat(400_000)}`, 0.075],
    ["text in an image's place", `data:text/plain;base64,${PNG_START}${'A'.repeat(400_000)}`, 0.6],
    ['a PDF', `data:application/pdf;base64,${PDF_START}`, 1.573],
    ['a PDF after white space', `data:application/pdf;base64,${'\n'.repeat(3000)}${PDF_START}`, 1.573],
    ['a PDF that starts like an image', `data:application/pdf;base64,${btoa('GIF8\n%PDF-1.7')}`, 1.573],
    ['a link to a video', 'https://example.com/a.mp4', 1.573],
  ])('holds %s by what it really is', async (_name, url, usd) => {
    const stage = await scene(1000);
    await stage.chat({
      model: 'gemini/gemini-3.5-flash',
      max_tokens: 16,
      messages: [user([{ type: 'image_url', image_url: { url } }])],
    });
    expect(stage.held[0]).toBeCloseTo(usd, 2);
  });

  test('includes a stored response by its usage, and a text file by its size', async () => {
    const stage = await scene(1000);
    const { body } = await stage.responses({ input: LONG });
    await stage.responses({ previous_response_id: body.id });
    const file = await gateway
      .sdk(stage.token, { defaultQuery: { provider: 'openai' } })
      .files.create({ purpose: 'user_data', file: new File([LONG], 'a.txt') });
    await stage.responses({ input: [user([{ type: 'input_file', file_id: file.id }])] });
    await stage.responses({ conversation: `conv_${scenes}` });
    expect(stage.held.slice(1)).toEqual([0.25, 1, 10.5].map((usd) => expect.closeTo(usd, 1)));
  });

  test("caps a provider's own tools, lower where room is short, and leaves out Codex's search last", async () => {
    const tools = [{ type: 'web_search' }];
    const sent = [];
    for (const usd of [1000, 6, 1]) {
      const stage = await scene(usd);
      await stage.responses({ tools }, { originator: 'codex_exec' });
      const { body } = stage.standIn.calls.at(-1);
      sent.push([body.max_tool_calls, body.tools.length]);
    }
    expect(sent).toEqual([
      [10, 1],
      [3, 1],
      [undefined, 0],
    ]);
  });
});

describe('the output cap', () => {
  const sentCap = (stage) => capIn(stage.standIn.calls.at(-1));

  test('is kept for a lone request that fits, and lowered to a fair part beside others', async () => {
    const stage = await scene(5);
    stage.paused = gate();
    const replies = [];
    for (const count of [1, 2]) {
      replies.push(stage.claude({ max_tokens: 128_000 }));
      await until(() => stage.held.length === count);
    }
    stage.paused.open();
    const [first, second] = await Promise.all(replies);
    expect([capIn(stage.standIn.calls[0]), first.headers['x-weir-output-cap']]).toEqual([128_000, undefined]);
    expect([sentCap(stage), second.headers['x-weir-changed-params']]).toEqual([
      Number(second.headers['x-weir-output-cap']),
      'max_tokens',
    ]);
    expect(sentCap(stage) * 20e-6).toBeCloseTo((5 - 2.56) / 8, 2);
  });

  test('is not lowered below 4,096, or what a thinking budget needs', async () => {
    const stage = await scene(0.12);
    await stage.claude({ max_tokens: 128_000 });
    expect(sentCap(stage)).toBe(4096);
    await stage.claude({
      model: 'anthropic/claude-haiku-4-5',
      max_tokens: 64_000,
      thinking: { type: 'enabled', budget_tokens: 16_000 },
    });
    expect([sentCap(stage), stage.standIn.calls.at(-1).body.thinking.budget_tokens]).toEqual([
      20_000, 16_000,
    ]);
    expect((await (await scene(0.05)).claude({ max_tokens: 128_000 })).status).toBe(402);
  });

  test('is refused instead with lowerOutputCap: false, and the refusal says why and what would help', async () => {
    const stage = await scene(2, { lowerOutputCap: false });
    await stage.claude();
    expect((await stage.claude({ max_tokens: 128_000 })).body.error.message).toMatch(
      /has \$1\.99\d+ left; this request may use \$2\.56\d+\..* \$0\.000\d+ is spent, and \$0 is held\. It needs \$0\.000\d+ for its input and \$2\.56 for its output\. A lower max_tokens/,
    );
  });

  test('of eight open requests leaves room for a ninth', async () => {
    const stage = await scene(10);
    stage.paused = gate();
    const open = times(8, () => stage.chat());
    await until(() => stage.held.length === 8);
    const { opened, open: go } = stage.paused;
    stage.paused = undefined;
    expect((await stage.chat({ max_tokens: 16 })).status).toBe(200);
    go();
    await Promise.all([open, opened]);
  });
});

describe('when only holds are in the way', () => {
  async function blocked() {
    const stage = await scene(0.1);
    stage.paused = gate();
    const ask = (name) => stage.claude({ max_tokens: 4000, messages: [user(name)] });
    const first = ask('first');
    await until(() => stage.held.length === 1);
    return { stage, ask, first };
  }
  const waiting = async (count) =>
    until(async () => (await gateway.metrics()).includes(`weir_hold_waiters ${count}`));

  test('requests wait, and go in order of arrival', async () => {
    const { stage, ask, first } = await blocked();
    const rest = [];
    for (const name of ['a', 'b', 'c']) {
      rest.push(ask(name));
      await waiting(rest.length);
    }
    stage.paused.open();
    expect((await Promise.all([first, ...rest])).map(({ status }) => status)).toEqual([200, 200, 200, 200]);
    expect(stage.standIn.calls.map(({ body }) => body.messages[0].content)).toEqual(['first', 'a', 'b', 'c']);
  });

  test('a request that joins the line is tightened like any other', async () => {
    const { stage, ask, first } = await blocked();
    const second = ask('second');
    await waiting(1);
    // Too small to be tightened before it is refused: it fits only once its cache rate is ruled out.
    const third = stage.claude({ max_tokens: 3900, messages: [user('word '.repeat(580))] });
    await waiting(2);
    stage.paused.open();
    expect((await Promise.all([first, second, third])).map(({ status }) => status)).toEqual([200, 200, 200]);
  });

  test('a request gets 429 once it has waited ledger.maxWait', async () => {
    const { stage, ask, first } = await blocked();
    const { status, body } = await ask('late');
    expect([status, body.error.message]).toEqual([
      429,
      expect.stringContaining('requests in progress hold $0.08'),
    ]);
    stage.paused.open();
    await first;
    await waiting(0);
  });
});

describe('a caller who hangs up', () => {
  const usage = { prompt_tokens: 10, completion_tokens: 7000 };
  const finish = event({ choices: [{ index: 0, delta: {}, finish_reason: 'stop' }] });

  async function leave(body, opening, afterwards = (_call) => {}) {
    const stage = await scene(1000);
    stage.standIn.handle = (call) => call.write(opening);
    const stream = await gateway.openStream(stage.token, body);
    stream.hangUp();
    // By the time that another request is answered, the gateway has seen the hang-up.
    await stage.limit();
    afterwards(stage.standIn.calls[0]);
    return gateway.recordOf(stream.id);
  }

  /** Before the provider has said anything. */
  async function hangUpOn(stage, path, body) {
    const [hangUp, before, id] = [new AbortController(), stage.standIn.calls.length, `leaves-${scenes}`];
    const sent = fetch(gateway.url + path, {
      method: 'POST',
      headers: {
        authorization: `Bearer ${stage.token}`,
        'content-type': 'application/json',
        'x-request-id': id,
      },
      body: JSON.stringify({ model: 'openai/gpt-4.1', ...body }),
      signal: hangUp.signal,
    });
    await until(() => stage.standIn.calls.length > before);
    hangUp.abort();
    await sent.catch(() => {});
    await stage.limit();
    return { call: stage.standIn.calls.at(-1), record: gateway.recordOf(id) };
  }

  test('at the finish reason is charged the usage that follows', async () => {
    const record = await leave({ model: 'openai/gpt-4.1' }, delta('42') + finish, (call) =>
      call.response.end(`${event({ choices: [], usage })}data: [DONE]\n\n`),
    );
    expect([record.outputTokens, record.estimated]).toEqual([7000, undefined]);
  });

  test('is charged for a stored response that it continued', async () => {
    const stage = await scene(1000);
    const { body } = await stage.responses({ model: 'openai/gpt-4.1', input: LONG });
    stage.standIn.handle = () => {};
    const { record } = await hangUpOn(stage, '/v1/responses', {
      input: 'More',
      previous_response_id: body.id,
    });
    expect((await record).inputTokens).toBeGreaterThan(50_000);
  });

  test('is charged no more input than was held', async () => {
    const stage = await scene(1000);
    stage.standIn.handle = () => {};
    const { record } = await hangUpOn(stage, '/v1/chat/completions', {
      model: 'openai/gpt-4o',
      messages: [user(LONG.repeat(5))],
    });
    expect((await record).inputTokens).toBe(128_000);
  });

  test.each([true, false])('is charged what the provider counts for a PDF (stream: %s)', async (stream) => {
    const stage = await scene(1000);
    stage.standIn.handle = () => {};
    const file = { filename: 'a.pdf', file_data: `data:application/pdf;base64,${PDF_START}` };
    const { call, record } = await hangUpOn(stage, '/v1/chat/completions', {
      stream,
      messages: [user([{ type: 'file', file }])],
    });
    call.answer('Hello', { prompt_tokens: 300_000, completion_tokens: 5 });
    expect(await record).toMatchObject({ status: 499, inputTokens: 300_000, outputTokens: 5 });
  });

  test.each([
    ['the reasoning that it asked for', { model: GPT, reasoning_effort: 'high' }, 16_384],
    ['no more than its cap', { model: GPT, reasoning_effort: 'high', max_tokens: 5000 }, 5000],
    ['only what it got, with reasoning off', { model: GPT, reasoning_effort: 'none' }, 1],
    ['only what it got, from a model that does not reason', { model: 'openai/gpt-4.1' }, 1],
  ])('before that is charged %s', async (_name, body, outputTokens) => {
    expect(await leave(body, delta('42'))).toMatchObject({ status: 499, outputTokens, estimated: true });
  });
});
