import * as fc from 'fast-check';
import { startRedis } from '../support/redis.ts';
import { budget, grant, keyWithToken, tokenOf } from '../support/resources.ts';
import { SEED } from '../support/seeded.ts';
import { startStandIn } from '../support/stand-in.ts';
import { vendorAt } from '../support/vendors/real-names.ts';
import { PDF_START, PNG_START, worstBiller } from '../support/vendors/worst-biller.ts';
import { times } from '../support/wait.ts';
import { startGateway } from '../support/weir.ts';

const LIMITS = { window: 100_000, maxOutput: 32_000 };
const price = { input: 3, output: 15, cacheRead: 0.3, cacheWrite: 3.75, cacheWriteHour: 6, webSearch: 0.01 };
const declared = (baseModel) => ({
  models: [{ name: 'm', baseModel, price, contextWindow: LIMITS.window, maxOutputTokens: LIMITS.maxOutput }],
});
const BUDGETS = [0.05, 0.3, 1, 2, 4];
const RUNS = 25;

let gateways;
beforeAll(async () => {
  const [{ origin }, redis] = [await startStandIn(worstBiller(LIMITS)), await startRedis()];
  const objects = [
    vendorAt(origin, 'anthropic', declared('claude-opus-5-5')),
    vendorAt(origin, 'openai', declared('gpt-5.5')),
    vendorAt(origin, 'gemini', declared('gemini-3.5-flash')),
    Array.from({ length: RUNS }, (_, run) => [
      keyWithToken(`k${run}`, { providers: [grant('*')] }),
      budget(`k${run}`, {
        target: { virtualKey: `k${run}` },
        limits: [{ usd: BUDGETS[run % BUDGETS.length], per: '1M' }],
      }),
    ]),
  ];
  gateways = await times(3, () =>
    startGateway(objects, { redis: redis.url, settings: { ledger: { timeout: '20s', maxWait: '200ms' } } }),
  );
});

const text = fc.constantFrom(10, 3000, 12_000, 40_000).map((bytes) => 'word '.repeat(bytes / 5));
const source = (media_type, data) => ({ type: 'base64', media_type, data });
const block = fc.oneof(
  { weight: 8, arbitrary: text.map((each) => ({ type: 'text', text: each })) },
  ...[
    { type: 'image', source: source('image/png', PNG_START + 'A'.repeat(40_000)) },
    { type: 'image', source: source('text/plain', btoa('word '.repeat(13_000))) },
    { type: 'document', source: source('application/pdf', PDF_START) },
    { type: 'document', source: { type: 'url', url: 'https://example.com/a.pdf' } },
  ].map((each) => ({ weight: 1, arbitrary: fc.constant(each) })),
);
const turn = fc.record({
  block,
  cap: fc.constantFrom(100, 8000, 32_000),
  ttl: fc.constantFrom(undefined, '5m', '1h'),
  searches: fc.constantFrom(false, false, false, true),
  // The client swaps its first turn, and would like the rest to pass for a known prefix.
  swaps: fc.option(text, { nil: undefined, freq: 2 }),
});
const conversation = fc.record({
  provider: fc.constantFrom('anthropic', 'openai', 'gemini', 'stored'),
  turns: fc.array(turn, { minLength: 2, maxLength: 6 }),
});

async function converse(token, { provider, turns }, next) {
  const messages = [];
  let previous_response_id;
  for (const { block, cap, ttl, searches, swaps } of turns) {
    if (provider === 'stored') {
      const body = {
        model: 'openai/m',
        input: block.text ?? 'Hi',
        previous_response_id,
        max_output_tokens: swaps ? undefined : cap,
        tools: searches ? [{ type: 'web_search' }] : undefined,
      };
      previous_response_id =
        (await next().send(token, '/v1/responses', body)).body.id ?? previous_response_id;
      continue;
    }
    messages.push({ role: 'user', content: [block] });
    const sent = swaps ? messages.with(0, { role: 'user', content: swaps }) : messages;
    const marked = ttl
      ? sent.with(-1, { role: 'user', content: [{ ...block, cache_control: { type: 'ephemeral', ttl } }] })
      : sent;
    const tools =
      searches && provider === 'anthropic'
        ? [{ type: 'web_search_20250305', name: 'web_search' }]
        : undefined;
    // The escape would hide the longer lifetime from a search of the text.
    const body = JSON.stringify({ model: `${provider}/m`, max_tokens: cap, messages: marked, tools }).replace(
      '"1h"',
      swaps ? '"1\\u0068"' : '"1h"',
    );
    await next().send(token, '/v1/messages', body);
    messages.push({ role: 'assistant', content: 'Hello' });
  }
}

test('on three replicas, with a provider that bills the worst it may, no request costs more than its hold', async () => {
  const shares = [];
  let requests = 0;
  const runs = [];
  await fc.assert(
    fc.property(fc.array(conversation, { minLength: 3, maxLength: 6 }), (each) => void runs.push(each)),
    { seed: SEED, numRuns: RUNS },
  );
  for (const [run, conversations] of runs.entries()) {
    await Promise.all(
      conversations.map((each) => converse(tokenOf(`k${run}`), each, () => gateways[requests++ % 3])),
    );
    const [{ used, held, limit }] = await gateways[0].limits(`k${run}`);
    expect({ run, held, over: Math.max(0, used - limit) }).toEqual({ run, held: 0, over: 0 });
    shares.push(used / limit);
  }
  expect(gateways.flatMap((gateway) => gateway.logs('a call cost more than was held for it'))).toEqual([]);
  // Otherwise refusing everything would pass.
  expect(shares.filter((share) => share > 0.7).length).toBeGreaterThan(RUNS / 3);
}, 240_000);
