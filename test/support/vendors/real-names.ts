import { budget, grant, keyWithCredential, keyWithToken, provider, tokenOf } from '../resources.ts';
import { startStandIn } from '../stand-in.ts';
import { MESSAGES, startGateway } from '../weir.ts';
import { invokeChunk, REPLIES } from './replies.ts';
import { isStreamed } from './strict-providers.ts';

export function wireOf({ path }) {
  if (path.includes('/responses')) return 'responses';
  if (/\/messages|rawPredict|\/invoke/i.test(path)) return 'anthropic';
  if (/generateContent/i.test(path)) return 'gemini';
  if (path.includes('/converse')) return 'bedrock';
  return path.endsWith('/v2/chat') ? 'cohere' : 'chat';
}

/** Answers in the protocol of the path. `fields` are added to a whole reply. */
export function answerIn(call, answer = {}, fields = {}) {
  if (call.method === 'GET') return call.fail(404);
  const wire = wireOf(call);
  const [whole, events] = REPLIES[wire]({ text: 'Hello', calls: [], ...answer });
  if (!isStreamed(call)) return call.json(200, { ...whole, ...fields });
  const isInvoke = call.path.includes('/invoke');
  call.send(
    wire === 'bedrock' || isInvoke ? 'application/vnd.amazon.eventstream' : 'text/event-stream',
    Buffer.concat(isInvoke ? events.map(invokeChunk) : events),
  );
}

export const capIn = ({ body }) =>
  body.max_completion_tokens ??
  body.max_tokens ??
  body.max_output_tokens ??
  body.generationConfig?.maxOutputTokens ??
  body.inferenceConfig?.maxTokens;

/** A Provider that declares no models, so that the catalog decides. */
export const vendorAt = (origin, type, { name = type, key = {}, ...spec } = {}) => [
  provider(name, { type, baseUrl: `${origin}/${name}`, ...spec }),
  keyWithCredential(name, { provider: name, ...(type === 'vertex' && { gcp: { project: 'p' } }), ...key }),
];

/**
 * One gateway for a test file, with a Provider of each of `types` under that name. The key "app" has a roomy
 * hard budget, and "free" has none.
 */
export function useVendors(types, { more = (_origin) => [], settings = {} } = {}) {
  const send = (path, body, headers = {}, key = 'app') =>
    stage.gateway.send(tokenOf(key), path, body, headers);
  const stage = {
    standIn: undefined,
    gateway: undefined,
    get call() {
      return stage.standIn.calls.findLast(({ method }) => method === 'POST');
    },
    get sent() {
      return stage.call.body;
    },
    send,
    chat: (model, body = {}, ...rest) =>
      send('/v1/chat/completions', { model, messages: MESSAGES, ...body }, ...rest),
    responses: (model, body = {}, ...rest) =>
      send('/v1/responses', { model, input: 'Hi', store: false, ...body }, ...rest),
    messages: (model, body = {}, ...rest) =>
      send('/v1/messages', { model, max_tokens: 4000, messages: MESSAGES, ...body }, ...rest),
    generate: (model, body = {}, ...rest) =>
      send(
        `/v1beta/models/${model}:generateContent`,
        { contents: [{ parts: [{ text: 'Hi' }] }], ...body },
        ...rest,
      ),
    converse: (model, body = {}, ...rest) =>
      send(
        `/bedrock/model/${encodeURIComponent(model)}/converse`,
        { messages: [{ role: 'user', content: [{ text: 'Hi' }] }], ...body },
        ...rest,
      ),
  };
  beforeAll(async () => {
    stage.standIn = await startStandIn();
    const { origin } = stage.standIn;
    stage.gateway = await startGateway(
      [
        types.map((type) => vendorAt(origin, type)),
        ['app', 'free'].map((name) => keyWithToken(name, { providers: [grant('*')] })),
        budget('roomy', { target: { virtualKey: 'app' }, limits: [{ usd: 100_000, per: '30d' }] }),
        more(origin),
      ],
      { settings },
    );
  });
  beforeEach(() => {
    Object.assign(stage.standIn, { handle: (call) => answerIn(call), calls: [] });
  });
  return stage;
}
