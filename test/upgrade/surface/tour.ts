import { watch } from '../../support/live-socket.ts';
import { startMcpServer } from '../../support/mcp-server.ts';
import { startRedis } from '../../support/redis.ts';
import {
  budget,
  grant,
  keyWithCredential,
  keyWithToken,
  MODEL,
  provider,
  providerAt,
  rule,
  tokenOf,
} from '../../support/resources.ts';
import { onCleanup } from '../../support/sandbox.ts';
import { startStandIn, USAGE } from '../../support/stand-in.ts';
import { storingProvider } from '../../support/vendors/storing-provider.ts';
import {
  startStrictProviders,
  targetNamed,
  targetResources,
} from '../../support/vendors/strict-providers.ts';
import { until } from '../../support/wait.ts';
import { MESSAGES, startGateway } from '../../support/weir.ts';
import { BATCH_MODEL, startBatch } from '../batches.ts';
import { metricsIn } from './metrics.ts';

const SETTINGS = {
  cache: { enabled: true },
  compat: { dropParams: true },
  jobs: { pollInterval: '100ms' },
  ledger: { timeout: '20s' },
  mcp: { injectTools: false },
  metrics: { dimensions: ['shop'] },
  plugins: [{ module: 'weir:redact' }],
};
const RANDOM_ID = /(?<=:writer:).*|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/g;

async function resourcesFor(upstream) {
  const answering = await startStandIn((call) => call.answer('Hello', USAGE, { 'x-request-id': 'theirs' }));
  const tools = await startMcpServer({ fail: () => ({ isError: true, content: [] }) });
  const providers = [grant('*')];
  return [
    targetResources((await startStrictProviders()).origin),
    providerAt('p', answering.url, {
      models: [MODEL, { name: 'uncapped', upstream: 'unknown', price: MODEL.price }],
    }),
    providerAt('down', (await startStandIn((call) => call.fail(429))).url, { retries: { max: 1 } }),
    keyWithCredential('down-too', { provider: 'down' }),
    providerAt('batches', (await startStandIn(upstream.handle)).url, { models: [BATCH_MODEL] }),
    provider('tools', { type: 'mcp', baseUrl: tools.url }),
    keyWithToken('tour', {
      providers,
      team: 'ml',
      customer: 'acme',
      billing: true,
      mcp: [{ name: 'tools', tools: ['*'], keys: ['*'] }],
    }),
    keyWithToken('poor', { providers }),
    budget('tour', {
      target: { team: 'ml' },
      each: 'virtualKey',
      limits: [
        { usd: 10, per: '1Y' },
        { tokens: 1e7, per: '1h' },
        { requests: 1e4, per: '1h' },
        { concurrent: 9 },
      ],
    }),
    budget('poor', { target: { virtualKey: 'poor' }, limits: [{ usd: 0, per: '1Y' }] }),
    rule('ruled', { when: 'model == "ruled"', targets: [{ provider: 'p', model: 'm' }] }),
  ];
}

/** One request of each sort that has reply headers, labels or Redis keys of its own. */
async function sendRequests(gateway) {
  const send = (path, body, headers?) => gateway.send(tokenOf('tour'), path, body, headers);
  const chat = (body, headers?) =>
    send('/v1/chat/completions', { model: 'p/m', messages: MESSAGES, ...body }, headers);
  const claude = targetNamed('anthropic').id;
  return {
    whole: await chat({}, { 'x-bf-dim-shop': 'Oslo' }),
    stream: await chat({ stream: true }),
    ruled: await chat({ model: 'ruled' }),
    capped: await chat({ model: 'p/uncapped' }),
    fallback: await chat({ model: 'down/m', fallbacks: ['p/m'] }),
    translated: await chat({ model: claude, seed: 1, temperature: 2 }),
    cached: await until(async () => {
      const reply = await chat({}, { 'x-bf-cache-key': 'tour' });
      return reply.body.extra_fields.cache_debug.cache_hit && reply;
    }),
    response: await send('/v1/responses', { model: targetNamed('responses').id, input: MESSAGES }),
    message: await send('/v1/messages', { model: claude, messages: MESSAGES, max_tokens: 100 }),
    async: await send('/v1/async/chat/completions', { model: 'p/m', messages: MESSAGES }),
    tool: await send('/v1/mcp/tool/execute', {
      id: 'call_1',
      type: 'function',
      function: { name: 'tools-fail', arguments: '{}' },
    }),
    refused: await gateway.chat(tokenOf('poor'), { model: 'p/m' }),
    refusedOnBedrock: await gateway.send(tokenOf('poor'), '/bedrock/model/p%2Fm/converse', {
      messages: [{ role: 'user', content: [{ text: 'Hi' }] }],
    }),
  };
}

/** Puts the same traffic through a build, and gives the names that it showed to clients, scrapers and Redis. */
export async function tour(build) {
  const [redis, upstream] = [await startRedis(), storingProvider()];
  const redisKeys = new Set();
  const monitor = await redis.admin.monitor();
  onCleanup(() => monitor.disconnect());
  monitor.on('monitor', (_time, args) => {
    for (const arg of args) if (arg.startsWith('{weir}')) redisKeys.add(arg.replace(RANDOM_ID, 'ID'));
  });

  const gateway = await startGateway(await resourcesFor(upstream), {
    build,
    redis: redis.url,
    settings: SETTINGS,
  });
  await until(async () => /^weir_ledger_up 1/m.test(await gateway.metrics()));
  await watch(gateway);
  const replies = await sendRequests(gateway);
  upstream.completeBatch((await startBatch(gateway.sdk(tokenOf('tour')), 'batches/m')).id, USAGE);
  await gateway.logged('job charged');
  const metrics = await until(async () => {
    const text = await gateway.metrics();
    return text.includes('weir_budget_used_ratio{') && text;
  });
  await gateway.stop('SIGTERM');
  // The monitor sees commands in order, so all are in once it has seen this one.
  await redis.admin.get('{weir}:end');
  await until(() => redisKeys.delete('{weir}:end'));

  const headers = Object.entries(replies).flatMap(([name, reply]) =>
    Object.keys(reply.headers).map((header) => `${name} ${reply.status}: ${header}`),
  );
  return { headers, metrics: metricsIn(metrics), redisKeys };
}
