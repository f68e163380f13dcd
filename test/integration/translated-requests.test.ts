import { ownFiles } from '../support/owned-files.ts';
import { readRecordings } from '../support/recordings.ts';
import { providerAt, tokenOf } from '../support/resources.ts';
import {
  reply,
  startStrictProviders,
  TARGETS,
  targetNamed,
  targetResources,
} from '../support/vendors/strict-providers.ts';
import { startGateway } from '../support/weir.ts';

const PROTOCOLS = {
  'openai-chat': { wire: 'chat', same: 'openai', path: () => '/v1/chat/completions' },
  'openai-responses': { wire: 'responses', same: 'responses', path: () => '/v1/responses' },
  'anthropic-messages': { wire: 'anthropic', same: 'anthropic', path: () => '/v1/messages' },
  'gemini-generate': {
    wire: 'gemini',
    same: 'gemini',
    path: (model, stream) =>
      `/genai/v1beta/models/${model}:${stream ? 'streamGenerateContent?alt=sse' : 'generateContent'}`,
  },
  'bedrock-converse': {
    wire: 'bedrock',
    same: 'bedrock',
    path: (model, stream) => `/bedrock/model/${encodeURIComponent(model)}/converse${stream ? '-stream' : ''}`,
  },
};
// The others were sent to be refused.
const recordings = Object.keys(PROTOCOLS)
  .flatMap(readRecordings)
  .filter(({ response }) => response.status === 200);

/** Content that only its own vendor can read, or media of a kind that some cannot. */
const UNPORTABLE = /"(file_id|file_uri|fileUri|s3Location|input_audio|image_url|container|conversation)"/;

/** Their requests have fields that OpenAI refuses, and that Weir therefore edits on the way to it. */
const DIALECTS = { openrouter: 'openrouter', snowflake: 'openai-compatible' };

/** What people and tools said, wherever the protocol keeps it. */
function saidIn(value, name = '') {
  if (typeof value === 'string')
    return /^(text|content|system|instructions|input|output)$/.test(name) && value.trim()
      ? [value.trim()]
      : [];
  const skipped =
    /^(tools|toolConfig|tool_calls|reasoning\w*|\w*[sS]chema|toolUse|summary|response_format|output_config)$/.test(
      name,
    );
  if (
    typeof value !== 'object' ||
    !value ||
    skipped ||
    /server_tool|_tool_result|tool_use$|^reasoning$/.test(value.type) ||
    value.thought
  )
    return [];
  return Object.entries(value).flatMap(([key, inner]) => saidIn(inner, Array.isArray(value) ? name : key));
}

(recordings.length > 0 ? describe : describe.skip)('recorded requests', () => {
  let standIn;
  let strictly;
  let gateway;
  beforeAll(async () => {
    standIn = await startStrictProviders();
    strictly = standIn.handle;
    gateway = await startGateway([
      targetResources(standIn.origin),
      Object.entries(DIALECTS).map(([name, type]) => providerAt(name, `${standIn.origin}/openai`, { type })),
    ]);
  });

  test('there are some', () => {
    expect(recordings.length).toBeGreaterThan(0);
  });

  for (const { name, provider: vendor, protocol, stream, request } of recordings) {
    const { wire, same, path } = PROTOCOLS[protocol];
    const bodyFor = (model) => ('model' in request.json ? { ...request.json, model } : request.json);
    const plain = JSON.stringify(request.json);

    test(`${protocol}/${name} satisfies every other provider, with all that was said`, async () => {
      standIn.handle = strictly;
      await ownFiles(gateway, standIn, 'openai', request.json);
      const relays = (other) =>
        other.wire === wire || (wire === 'responses' && ['openai', 'azure'].includes(other.type));
      for (const target of TARGETS.filter((other) => !relays(other))) {
        standIn.calls.length = 0;
        const { status, text } = await gateway.send(
          tokenOf('app'),
          path(target.id, stream),
          bodyFor(target.id),
          { 'x-bf-compat': '["should_drop_params"]' },
        );
        if (status === 400 && UNPORTABLE.test(plain) && standIn.calls.length === 0) {
          expect(text).toMatch(
            /(messages|input|contents)\[\d+\]\S*: \\".*\\" cannot take |(container|conversation): .* cannot take|Provider \\"openai\\" holds this/,
          );
          continue;
        }
        expect([target.name, standIn.calls.map(({ fault }) => fault), status === 200 || text]).toEqual([
          target.name,
          [undefined],
          true,
        ]);
        const sent = standIn.calls[0].raw;
        const decoded =
          sent +
          [...sent.matchAll(/"(?:bytes|data)":"([^"]+)"/g)].map(([, data]) =>
            JSON.stringify(Buffer.from(data, 'base64').toString()),
          );
        const lost = saidIn(request.json).filter(
          (said) =>
            !decoded.includes(JSON.stringify(said).slice(1, -1)) &&
            !(said.startsWith('{') && sent.includes(JSON.stringify(JSON.parse(said)))),
        );
        expect([target.name, lost]).toEqual([target.name, []]);
      }
    });

    test(`${protocol}/${name} reaches its own protocol unchanged`, async () => {
      standIn.handle = (call) => reply(call, {});
      const { model } = targetNamed(same);
      const provider = wire === 'chat' && vendor in DIALECTS ? vendor : same;
      if (wire === 'chat' || wire === 'responses') await ownFiles(gateway, standIn, provider, request.json);
      const withUnknown = (body) =>
        `{"zz_new":{"2":12345678901234567890,"1":1.0},${JSON.stringify(body).slice(1)}`;
      const fromUrl = /\/models?\/([^/]+?)(:[a-z]|\/converse)/.exec(request.url)?.[1];
      const upstream = `${provider}/${wire === 'chat' ? 'm' : fromUrl ? decodeURIComponent(fromUrl) : model}`;
      const asked =
        wire === 'chat' && stream
          ? { stream_options: { ...request.json.stream_options, include_usage: true } }
          : {};
      const { status } = await gateway.send(
        tokenOf('app'),
        path(upstream, stream),
        withUnknown({ ...bodyFor(upstream), ...asked }),
      );
      expect(status).toBe(200);
      expect(standIn.calls.at(-1).raw).toBe(
        withUnknown({ ...bodyFor(upstream.slice(upstream.indexOf('/') + 1)), ...asked }),
      );
    });
  }
});
