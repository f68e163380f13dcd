import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { startMcpServer } from '../mcp-server.ts';
import { ROOT } from '../sandbox.ts';
import { startStandIn } from '../stand-in.ts';
import { writeTemp } from '../weir.ts';

/** A config.json of each generation, and what requests must get once it is imported, with or without a cluster. */

export const fixture = (version) => join(ROOT, 'test', 'support', 'bifrost', `${version}.json`);

/** What the two files' `env.NAME` values stand for. */
export const ENV = {
  SHOP_OPENAI_KEY: 'shop-main-credential',
  SHOP_NARROW_TOKEN: 'sk-bf-old-narrow',
  LAB_OPENAI_KEY: 'lab-main "$credential"',
  LAB_WIDE_TOKEN: 'sk-bf-new-wide',
  LAB_TOOLS_KEY: 'lab-tools-credential',
  LAB_AWS_ID: 'lab-aws-id',
  LAB_AWS_SECRET: 'lab-aws-secret',
};

/** A copy of the file whose providers are all one stand-in, told apart by path. */
export async function stage(version) {
  const standIn = await startStandIn((call) =>
    call.body.model === 'flaky' ? call.fail(500) : call.answer(),
  );
  const mcp = await startMcpServer({ echo: () => 'echo', add: () => 'add', wipe: () => 'wipe' });
  const text = readFileSync(fixture(version), 'utf8')
    .replaceAll('"http://127.0.0.1:1', `"${standIn.origin}`)
    .replaceAll('"http://127.0.0.1:2/mcp/', `"${mcp.url}`);
  return { version, standIn, mcp, file: writeTemp('config.json', text) };
}

const at = (root, model, credential = undefined) => ({ path: `${root}/chat/completions`, model, credential });
const NORTH = {
  path: '/azure/openai/deployments/north-chat/chat/completions?api-version=2024-10-21',
  model: 'north-chat',
  credential: 'azure-north-credential',
};
const shop = (model) => at('/openai/v1', model, ENV.SHOP_OPENAI_KEY);
const lab = (model) => at('/openai/v1', model, ENV.LAB_OPENAI_KEY);
const labSpare = at('/openai/v1', 'gpt-4o', 'lab-spare-credential');

/** In order: the token's end, the model, where it arrives or why it is refused, and any headers. */
const STEPS = {
  'v1.4': [
    ['old-open', 'openai/gpt-4.1', shop('gpt-4.1')],
    ['old-open', 'azure/gpt-4o', NORTH],
    ['old-open', 'azure/gpt-4.1', '403 model_blocked'],
    ['old-open', 'draft', at('/ollama/v1', 'llama3')],
    ['old-narrow', 'gpt-4o-mini', at('/openai/v1', 'gpt-4o-mini', 'spare-${HOME}-credential')],
    ['old-narrow', 'openai/gpt-4.1', '403 model_blocked'],
    ['old-narrow', 'ollama/llama3', '403 provider_blocked'],
    // This key has the name that the rule's "VK_Open" would have been given.
    ['old-narrow', 'openai/draft', '403 model_blocked'],
    ['old-narrow', 'azure/gpt-4o', NORTH],
    ['old-narrow', 'azure/gpt-4o', '402 budget_exceeded'],
    ['old-site', 'openai/gpt-4.1', NORTH],
    ['old-blog', 'openai/gpt-4.1', NORTH],
    ['old-site', 'openai/gpt-4.1', '429 request_limited'],
    ['old-trial', 'openai/gpt-4o', shop('gpt-4o')],
    ['old-trial', 'openai/gpt-4o', '402 budget_exceeded'],
    ['old-retired', 'openai/gpt-4o', '403 access_blocked'],
  ],
  'v1.5': [
    ['new-wide', 'openai/quick', lab('gpt-4o-mini')],
    ['new-wide', 'openai/o1-pro', '403 model_blocked'],
    ['new-wide', 'openai/quick', '400 missing_required_headers', { 'x-app': '' }],
    ['new-wide', 'openai/quick', labSpare, { 'x-tier': 'gold' }],
    ['new-wide', 'ollama/llama3', at('/rack-a/v1', 'llama3')],
    ['new-wide', 'ollama/phi4', at('/rack-b/v1', 'phi4')],
    ['new-wide', 'ollama/phi4', '429 request_limited'],
    ['new-wide', 'ollama/llama3', at('/rack-a/v1', 'llama3')],
    ['new-wide', 'vllm/other', '403 model_blocked'],
    ['new-wide', 'vllm/olmo', at('/pool/v1', 'olmo')],
    ['new-wide', 'vllm/olmo', '429 request_limited'],
    ['new-wide', 'best', at('/gpu/v1', 'qwen3')],
    ['new-picky', 'gpt-4o', labSpare],
    ['new-picky', 'openai/gpt-4o-mini', '403 model_blocked'],
    ['new-picky', 'ollama/llama3', '403 model_blocked'],
    ['new-picky', 'sgl/qwen3', '403 provider_blocked'],
    ['new-empty', 'openai/gpt-4o', '403 provider_blocked'],
    ['new-expired', 'openai/gpt-4o', '403 access_blocked'],
    ['new-metered', 'in-house/big', at('/house', 'big')],
    ['new-metered', 'in-house/big', '402 budget_exceeded'],
    ['new-metered', 'sgl/qwen3', at('/gpu/v1', 'qwen3')],
    ['new-metered', 'sgl/qwen3', '429 token_limited'],
    // The limit is its team's customer's, and three of these calls pass it.
    ['new-research', 'sgl/qwen3', lab('gpt-4o-mini')],
    ['new-research', 'sgl/qwen3', lab('gpt-4o-mini')],
    ['new-research', 'sgl/qwen3', lab('gpt-4o-mini')],
    ['new-research', 'sgl/qwen3', '402 budget_exceeded'],
  ],
};

/** By the token's end. */
const TOOLS = {
  'v1.4': { 'old-open': ['stock-add', 'stock-echo'], 'old-narrow': ['stock-echo'] },
  'v1.5': { 'new-wide': ['common-echo'], 'new-picky': ['Lab_Tools-add'] },
};
const TOOL_LOGIN = {
  'v1.4': { authorization: 'Bearer stock-credential' },
  'v1.5': { 'x-api-key': ENV.LAB_TOOLS_KEY, 'x-site': 'lab' },
};

export const VERSIONS = Object.keys(STEPS);

export async function expectBehaviour(staged, gateway) {
  await expectModels(staged, gateway);
  await expectTools(staged, gateway);
}

async function expectTools({ version, mcp }, gateway) {
  for (const [token, names] of Object.entries(TOOLS[version])) {
    const client = new Client({ name: 'test', version: '1' });
    const requestInit = { headers: { authorization: `Bearer sk-bf-${token}`, 'x-app': 'a' } };
    await client.connect(new StreamableHTTPClientTransport(new URL('/mcp', gateway.url), { requestInit }));
    const { tools } = await client.listTools();
    expect(tools.map(({ name }) => name).sort()).toEqual(names);
    const [prefix, tool] = names[0].split('-');
    expect((await client.callTool({ name: names[0], arguments: {} })).content[0].text).toBe(tool);
    await client.callTool({ name: `${prefix}-wipe`, arguments: {} }).catch(() => {});
    await client.close();
  }
  expect(mcp.calls.map(({ name }) => name)).not.toContain('wipe');
  expect(mcp.requests).toContainEqual(expect.objectContaining(TOOL_LOGIN[version]));
}

async function expectModels({ version, standIn }, gateway) {
  const seen = [];
  for (const [token, model, , headers] of STEPS[version]) {
    const reply = await gateway.chat(`sk-bf-${token}`, { model }, { headers: { 'x-app': 'a', ...headers } });
    // The next step may depend on this one's charge.
    await gateway.recordOf(reply.headers['x-request-id']);
    const call = standIn.calls.at(-1);
    const outcome =
      reply.status === 200
        ? { path: call.path, model: call.body.model, credential: call.credential ?? call.headers['api-key'] }
        : `${reply.status} ${reply.body.type}`;
    seen.push([token, model, outcome]);
  }
  expect(seen).toEqual(STEPS[version].map((step) => step.slice(0, 3)));
}
