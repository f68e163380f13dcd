import { setImmediate as nextTurn } from 'node:timers/promises';
import OpenAI from 'openai';
import { ownFiles } from '../support/owned-files.ts';
import { readRecordings } from '../support/recordings.ts';
import { budget, grant, keyWithToken, providerAt, tokenOf } from '../support/resources.ts';
import { randomPieces, seededRandom } from '../support/seeded.ts';
import { startStandIn } from '../support/stand-in.ts';
import { MESSAGES, nanoUsd, startGateway } from '../support/weir.ts';

const recordings = readRecordings('openai-chat');
const PRICE = { input: 3, output: 15, cacheRead: 0.3, cacheWrite: 3.75 };

/** All that an application can see through the SDK, apart from what Weir adds. */
async function readWithSdk(client, request) {
  const seen = { items: [], error: undefined };
  try {
    const result = await client.chat.completions.create(request);
    for await (const { extra_fields: _, ...item } of request.stream ? result : [result])
      seen.items.push(item);
  } catch (error) {
    if (!(error instanceof OpenAI.APIError)) throw error;
    seen.error = error;
  }
  return seen;
}

/** From the recording's text, with none of Weir's code. */
function recordedCost({ stream, request, response }) {
  const bodies = stream
    ? [...response.text.matchAll(/^data: ?(\{.*)/gm)].map((match) => match[1])
    : [response.text];
  const usage = bodies
    .map((body) => JSON.parse(body))
    .map((body) => body.usage ?? body.x_groq?.usage)
    .findLast(Boolean);
  if (!usage) return undefined;
  const cached = Math.min(usage.prompt_tokens_details?.cached_tokens ?? 0, usage.prompt_tokens);
  const written = usage.prompt_tokens_details?.cache_write_tokens ?? 0;
  const output = usage.total_tokens - usage.prompt_tokens;
  const factor = request.json.service_tier === 'priority' ? 2 : 1;
  return (
    factor *
    ((usage.prompt_tokens - cached - written) * 3000 + cached * 300 + written * 3750 + output * 15_000)
  );
}

(recordings.length > 0 ? describe : describe.skip)('recorded Chat Completions traffic', () => {
  let standIn;
  let gateway;

  beforeAll(async () => {
    standIn = await startStandIn();
    gateway = await startGateway([
      recordings.map(({ request }, index) =>
        providerAt(`r${index}`, standIn.url, {
          models: [{ name: request.json.model, maxOutputTokens: 100_000, price: PRICE }],
        }),
      ),
      keyWithToken('app', { providers: [grant('*')] }),
      budget('all', { target: {}, limits: [{ usd: 1000, per: '30d' }] }),
    ]);
  });

  test('there are some', () => {
    expect(recordings.length).toBeGreaterThan(0);
  });

  for (const [index, recording] of recordings.entries()) {
    test(recording.name, async () => {
      const { response } = recording;
      // One recorded request has text for its messages. Weir would answer that with a 400 of its own.
      const { messages } = recording.request.json;
      const request = { ...recording.request.json, messages: Array.isArray(messages) ? messages : MESSAGES };
      standIn.handle = async (call) => {
        call.response.writeHead(response.status, response.headers);
        for (const piece of randomPieces(Buffer.from(response.text), seededRandom(recording.name))) {
          await new Promise((resolve) => call.response.write(piece, resolve));
          await nextTurn();
        }
        call.response.end();
      };
      const direct = await readWithSdk(
        new OpenAI({ apiKey: 'x', baseURL: standIn.url, maxRetries: 0 }),
        request,
      );
      await ownFiles(gateway, standIn, `r${index}`, request);
      standIn.calls.length = 0;
      const [before] = await gateway.limits('all');
      const client = gateway.sdk(tokenOf('app'), { defaultHeaders: { 'x-request-id': recording.name } });
      const relayed = await readWithSdk(client, {
        ...request,
        model: `r${index}/${request.model}`,
      });

      const askedForUsage = request.stream && {
        stream_options: { ...request.stream_options, include_usage: true },
      };
      expect(standIn.calls.at(-1).body).toEqual({ ...request, ...askedForUsage });
      expect(relayed.items).toEqual(direct.items);
      expect(relayed.items.length > 0 || relayed.error !== undefined).toBe(true);
      expect(relayed.error?.constructor).toBe(direct.error?.constructor);
      if (direct.error) {
        const { error, detail } = recording.stream ? direct.error : JSON.parse(response.text);
        expect(relayed.error.status).toBe(direct.error.status);
        expect(relayed.error.error).toMatchObject({
          ...(typeof error === 'object' ? error : { message: error ?? detail }),
          ...(recording.name.endsWith('context-length') && { code: 'context_length_exceeded' }),
        });
        expect(relayed.error.headers.get('retry-after')).toBe(
          response.headers['retry-after'] ?? (response.status === 429 ? '1' : null),
        );
      }

      const [after] = await gateway.limits('all');
      const charged = nanoUsd(after.used) - nanoUsd(before.used);
      const expected = response.status === 200 ? recordedCost(recording) : 0;
      const { estimated, costNanoUsd } = await gateway.recordOf(recording.name);
      expect([after.held, costNanoUsd, estimated]).toEqual([0, charged, expected === undefined || undefined]);
      // A few streams recorded no usage. They are charged an estimate, never nothing.
      if (expected === undefined) expect(charged).toBeGreaterThan(0);
      else expect(charged).toBe(expected);
    });
  }
});
