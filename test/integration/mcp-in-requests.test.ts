import { startMcpServer } from '../support/mcp-server.ts';
import { budget, grant, keyWithToken, provider, tokenOf } from '../support/resources.ts';
import { faultIn, signatureOf, thoughtOf } from '../support/vendors/rules.ts';
import {
  reply,
  startStrictProviders,
  TARGETS,
  targetNamed,
  targetOf,
  targetResources,
} from '../support/vendors/strict-providers.ts';
import { nanoUsd, startGateway } from '../support/weir.ts';

/** What the strict providers' 60 fresh, 40 cached and 20 output tokens cost. */
const ROUND_NANO_USD = 104_000;
const HI = [{ role: 'user', content: 'Hi' }];
const CLIENTS = {
  chat: (model) => ['/v1/chat/completions', { model, messages: HI, max_tokens: 4000 }],
  responses: (model) => ['/v1/responses', { model, input: 'Hi', max_output_tokens: 4000 }],
  anthropic: (model) => ['/v1/messages', { model, messages: HI, max_tokens: 4000 }],
  gemini: (model) => [
    `/genai/v1beta/models/${model}:generateContent`,
    { contents: [{ role: 'user', parts: [{ text: 'Hi' }] }] },
  ],
  bedrock: (model) => [
    `/bedrock/model/${encodeURIComponent(model)}/converse`,
    { messages: [{ role: 'user', content: [{ text: 'Hi' }] }] },
  ],
};

let [mcp, standIn, gateway] = [];
const resources = () => {
  const mcpGrant = { providers: [grant('*')], mcp: [{ name: 'kit', tools: ['*'], keys: ['*'] }] };
  return [
    targetResources(standIn.origin),
    provider('kit', { type: 'mcp', baseUrl: mcp.url, mcp: { autoExecute: ['look', 'odd.name', 'fail'] } }),
    keyWithToken('agent', mcpGrant),
    keyWithToken('tight', mcpGrant),
    budget('agent', { target: { virtualKey: 'agent' }, limits: [{ usd: 100, per: '30d' }] }),
    budget('tight', { target: { virtualKey: 'tight' }, limits: [{ requests: 2, per: '30d' }] }),
  ];
};
beforeAll(async () => {
  mcp = await startMcpServer({
    look: ({ text, times = 1 }) => `saw ${text}`.repeat(times),
    'odd.name': () => 'odd',
    fail: () => Promise.reject(new Error('broken')),
    send: () => 'sent',
  });
  standIn = await startStrictProviders();
  gateway = await startGateway(resources(), { settings: { mcp: { maxDepth: 3 } } });
});

/** The model makes these calls, a list to a round, and then answers. The stand-in checks each request as its vendor would. */
function script(...rounds) {
  [mcp.calls, standIn.calls] = [[], []];
  standIn.handle = (call) => {
    const target = targetOf(call);
    // The stand-in's rules know only the list form of `input`.
    const fault = typeof call.body.input === 'string' ? undefined : faultIn(target.wire, call);
    if (fault) return call.json(400, { error: { message: fault } });
    const round = standIn.calls.length;
    const calls = (rounds[round - 1] ?? []).map(([name, args = '{}'], index) => ({
      id: `call${round}000${index}`,
      name,
      args,
    }));
    const thought = target.silent ? undefined : thoughtOf(round);
    reply(call, {
      text: calls.length > 0 ? 'Wait.' : 'Done.',
      calls,
      thought,
      signature: signatureOf(target.issuer, round),
      id: `resp_${Math.random()}`,
    });
  };
}
const ask = (client, target, more = {}, { key = 'agent', headers = {}, through = gateway } = {}) => {
  const [path, body] = CLIENTS[client](targetNamed(target).id);
  return through.send(tokenOf(key), path, { ...body, ...more }, headers);
};
const offered = () => standIn.calls[0].body.tools?.map((tool) => tool.function.name);
const used = async () => nanoUsd((await gateway.limits('agent'))[0].used);

describe.each(Object.keys(CLIENTS))('a client of %s', (client) => {
  test.each(TARGETS.map(({ name }) => name))(
    'has its tools run between rounds at %s, each round charged',
    async (target) => {
      script(
        [
          ['kit-look', '{"text":"a"}'],
          ['kit-look', '{"text":"b"}'],
        ],
        [['kit-look', '{"text":"c"}']],
      );
      const before = await used();
      const answer = await ask(client, target);
      expect([answer.status, answer.text]).toEqual([200, expect.stringContaining('ne."')]);
      expect(mcp.calls.map(({ args }) => args.text)).toEqual(['a', 'b', 'c']);
      expect(standIn.calls[2].raw).toMatch(/Hi.*saw a.*saw b.*saw c/s);
      const spent = (await used()) - before;
      expect(nanoUsd(Number(answer.headers['x-bifrost-cost']))).toBe(spent);
      const { attempts, costNanoUsd } = await gateway.recordOf(answer.headers['x-request-id']);
      expect([attempts.length, costNanoUsd, spent % 3]).toEqual([3, spent, 0]);
    },
  );
});

test("tools go beside the caller's own, under names that providers take", async () => {
  script();
  await ask('chat', 'openai');
  const odd = offered().find((name) => name.includes('odd'));
  expect(offered()).toEqual([
    'kit-fail',
    'kit-look',
    expect.stringMatching(/^kit-odd_name_[0-9a-f]{8}$/),
    'kit-send',
  ]);
  script([[odd]]);
  const answer = await ask('chat', 'openai', { tool_choice: 'required' });
  expect(answer.body.extra_fields).toMatchObject({
    executed_tools: ['kit-odd.name'],
    cost: { total_cost: (2 * ROUND_NANO_USD) / 1e9 },
  });
  expect(standIn.calls.map(({ body }) => body.tool_choice)).toEqual(['required', undefined]);
  expect((await gateway.rowOf(answer.headers['x-request-id'])).tool_calls).toMatchObject([
    { name: 'kit-odd.name', status: 'success' },
  ]);

  script([['kit-look']]);
  const own = {
    type: 'function',
    function: { name: 'kit-look', parameters: { type: 'object', properties: {} } },
  };
  const mine = await ask(
    'chat',
    'openai',
    { tools: [own] },
    { headers: { 'x-bf-mcp-include-tools': 'kit-look,kit-fail' } },
  );
  expect([offered(), mine.body.choices[0].finish_reason, mcp.calls]).toEqual([
    ['kit-look', 'kit-fail'],
    'tool_calls',
    [],
  ]);

  script();
  await ask('chat', 'openai', {}, { key: 'app' });
  expect(offered()).toBeUndefined();
});

test('a reply with a call that is not marked, and a stream, go to the caller with nothing run', async () => {
  script([['kit-look'], ['kit-send']]);
  expect((await ask('chat', 'openai')).body.choices[0].message.tool_calls).toHaveLength(2);
  expect(mcp.calls).toEqual([]);
  script([['kit-look']]);
  expect((await ask('chat', 'openai', { stream: true })).text).toContain('kit-look');
  expect([offered().length, mcp.calls]).toEqual([4, []]);
});

test('the model is told of a failed tool and of broken arguments', async () => {
  script([['kit-fail'], ['kit-look', '[1]']]);
  expect((await ask('chat', 'openai')).status).toBe(200);
  expect(standIn.calls[1].body.messages.slice(-2).map(({ content }) => content)).toEqual([
    expect.stringContaining('broken'),
    'The arguments are not a JSON object.',
  ]);
});

const LOOK = { type: 'function', function: { name: 'kit-look' } };
const limited = (mode) => ({ type: 'allowed_tools', allowed_tools: { mode, tools: [LOOK] } });
const limitedItems = (mode) => ({
  type: 'allowed_tools',
  mode,
  tools: [{ type: 'function', name: 'kit-look' }],
});
const serial = (type) => ({ type, disable_parallel_tool_use: true });
const validated = { functionCallingConfig: { mode: 'VALIDATED', allowedFunctionNames: ['kit-look'] } };
test.each([
  ['chat', { tool_choice: limited('required') }, { tool_choice: limited('auto') }],
  ['responses', { tool_choice: limitedItems('required') }, { tool_choice: limitedItems('auto') }],
  ['anthropic', { tool_choice: serial('any') }, { tool_choice: serial('auto') }],
  ['gemini', { toolConfig: validated }, { toolConfig: validated }],
])('in %s, later rounds force no call, and keep the limits on calls', async (client, first, later) => {
  script([['kit-look']]);
  await ask(client, TARGETS.find(({ wire }) => wire === client).name, first);
  expect(standIn.calls[1].body).toMatchObject(later);
});

test('the depth is bounded, and a Budget stops the rounds', async () => {
  const endless = Array(20).fill([['kit-look']]);
  script(...endless);
  expect((await ask('chat', 'openai')).body.choices[0].finish_reason).toBe('tool_calls');
  expect([standIn.calls.length, mcp.calls.length]).toEqual([4, 3]);
  script(...endless);
  expect(await ask('chat', 'openai', {}, { key: 'tight' })).toMatchObject({
    status: 429,
    headers: { 'x-should-retry': 'false' },
  });
  expect(standIn.calls).toHaveLength(2);
});

describe('with other settings', () => {
  let through;
  beforeAll(async () => {
    const settings = {
      mcp: { injectTools: false },
      requests: { maxBodyMegabytes: 1 },
      plugins: [{ module: 'weir:redact' }],
    };
    through = await startGateway(resources(), { settings });
  });
  const askWith = (tools) =>
    ask('chat', 'openai', {}, { through, headers: { 'x-bf-mcp-include-tools': tools } });

  test('without injectTools, only a request that names tools gets them', async () => {
    script();
    await ask('chat', 'openai', {}, { through });
    expect(offered()).toBeUndefined();
    script();
    await askWith('kit-send');
    expect(offered()).toEqual(['kit-send']);
  });

  test('no more tools are run once their results cannot be sent', async () => {
    script(Array(10).fill(['kit-look', '{"text":"a","times":120000}']));
    expect([(await askWith('kit-look')).status, mcp.calls.length]).toEqual([413, 2]);
  });

  test("weir:redact keeps a tool's result from the model too", async () => {
    script([['kit-look', '{"text":"zoe@example.com"}']]);
    await askWith('kit-look');
    expect(standIn.calls[1].body.messages.at(-1).content).toBe('saw [email]');
  });
});
