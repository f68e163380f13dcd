import { createHash } from 'node:crypto';
import { budget, tokenOf } from '../support/resources.ts';
import { startStandIn } from '../support/stand-in.ts';
import { answerIn, vendorAt } from '../support/vendors/real-names.ts';
import { REQUESTS } from '../support/vendors/requests.ts';
import { TARGETS, targetResources } from '../support/vendors/strict-providers.ts';
import { until } from '../support/wait.ts';
import { startGateway } from '../support/weir.ts';

/** A request fares the same on a worker thread as on the main one. */

let [standIn, inline, offloading] = [];
beforeAll(async () => {
  standIn = await startStandIn();
  const signed = { name: 'signed', key: { secretRef: undefined, aws: { region: 'us-east-1' } } };
  const objects = [
    targetResources(standIn.origin),
    vendorAt(standIn.origin, 'bedrock', signed),
    budget('all', { target: {}, limits: [{ usd: 1000, per: '1d' }] }),
  ];
  const env = { AWS_ACCESS_KEY_ID: 'id', AWS_SECRET_ACCESS_KEY: 'secret' };
  [inline, offloading] = await Promise.all(
    [4096, 0].map((mainThreadKilobytes) =>
      startGateway(objects, { env, settings: { requests: { mainThreadKilobytes } } }),
    ),
  );
});
beforeEach(() => {
  Object.assign(standIn, {
    calls: [],
    handle: (call) => answerIn(call, { thought: 'Hmm', signature: 'c2ln' }),
  });
});

/** Without times, ids that Weir makes up, and the checksums over them. */
const steady = (text) =>
  text.replace(
    /"(latency|latencyMs|created|created_at|completed_at)":\d+|[-0-9a-f]{16,}|[^ -~]+.{0,8}[^ -~]+/gs,
    '',
  );

async function outcomeAt(gateway, path, body) {
  standIn.calls = [];
  const { status, headers, text } = await gateway.send(tokenOf('app'), path, body);
  const { costNanoUsd } = await gateway.recordOf(headers['x-request-id']);
  const sent = standIn.calls.map((call) => [call.path, call.raw]);
  const notes = Object.entries(headers).filter(([name]) => name.startsWith('x-weir-'));
  return {
    status,
    sent,
    notes,
    costNanoUsd,
    text: path.includes('/bedrock') ? text.length > 0 : steady(text),
  };
}

const CONVERSATIONS = Object.entries(REQUESTS).filter(([path]) =>
  /completions|responses|messages|Generate|countT|bedrock/.test(path),
);

test.each(TARGETS)('every conversation to $name', async ({ id }) => {
  const statuses = [];
  for (const [route, { fallbacks: _none, ...given }] of CONVERSATIONS) {
    const path = route.replace(/\/m([:/])/, `/${encodeURIComponent(id)}$1`);
    for (const stream of 'stream' in given ? [true, false] : [undefined]) {
      const tools = given.tools?.filter(({ type }) => type !== 'code_interpreter');
      const body = { ...given, tools, stream, model: given.model && id, stream_options: undefined };
      const expected = await outcomeAt(inline, path, body);
      expect({ path, ...(await outcomeAt(offloading, path, body)) }).toEqual({ path, ...expected });
      statuses.push(expected.status);
    }
  }
  expect(statuses.filter((status) => status === 200).length).toBeGreaterThan(5);
});

/** Long enough to be written in slices, with a surrogate pair at every place where one could end. */
const LONG_TEXT = `"\n${'😀'.repeat(400_001)}a${'😀'.repeat(900_000)}`;
const say = (model, fields = {}) => ({ model, messages: [{ role: 'user', content: LONG_TEXT }], ...fields });

test.each(['openai/gpt-5', 'anthropic/claude-sonnet-4-5'])('a long text reaches %s whole', async (model) => {
  expect((await inline.chat(tokenOf('app'), say(model))).status).toBe(200);
  expect(standIn.calls.at(-1).raw.includes(JSON.stringify(LONG_TEXT))).toBe(true);
});

test('a body on disk is signed for AWS by its digest', async () => {
  await inline.chat(tokenOf('app'), say('signed/us.amazon.nova-2-lite-v1:0'));
  const { headers, bytes } = standIn.calls.at(-1);
  expect(headers['x-amz-content-sha256']).toBe(createHash('sha256').update(bytes).digest('hex'));
});

test('a long reply to a short request is translated and charged', async () => {
  standIn.handle = (call) => answerIn(call, { text: LONG_TEXT });
  const { body, headers } = await inline.chat(tokenOf('app'), { model: 'anthropic/claude-sonnet-4-5' });
  expect(body.choices[0].message.content === LONG_TEXT).toBe(true);
  const { costNanoUsd } = await inline.recordOf(headers['x-request-id']);
  expect(Math.round(body.extra_fields.cost.total_cost * 1e9)).toBe(costNanoUsd);
});

test('a caller who hangs up on a large request leaves no hold behind', async () => {
  standIn.handle = () => {};
  const abort = new AbortController();
  const sent = inline.post(tokenOf('app'), say('openai/gpt-5', { stream: true }), { signal: abort.signal });
  await until(() => standIn.calls.length > 0);
  abort.abort();
  await expect(sent).rejects.toThrow('aborted');
  await standIn.calls[0].closed;
  await until(async () => (await inline.limits('all'))[0].held === 0);
});
