import * as current from '@huggingface/inference';
import * as earlier from 'huggingface-inference-2025';
import { awkward, bytesOf, collect, failure, fileOf, jpeg, ogg, png, wav } from '../support/media.ts';
import { readRecordings } from '../support/recordings.ts';
import { startReplicas } from '../support/replicas.ts';
import { budget, grant, keyWithToken, providerAt } from '../support/resources.ts';
import { startStandIn, USAGE } from '../support/stand-in.ts';
import { MESSAGES } from '../support/weir.ts';

/** The current client no longer has these. */
const RETIRED = ['nebius', 'sambanova', 'hyperbolic'];
const [IMAGE, SPEECH, AUDIO] = [png(100), awkward(100), wav(2)];
const TASKS = {
  chat: 'conversational',
  embed: 'feature-extraction',
  speak: 'text-to-speech',
  hear: 'automatic-speech-recognition',
  draw: 'text-to-image',
  edit: 'image-to-image',
};
const BACKENDS = [...new Set([...current.INFERENCE_PROVIDERS, ...RETIRED])];
let standIn;
let weir;
let openai;

/** Every backend has "org/<kind>", as "their/<kind>". */
function mappingOf(id) {
  const kind = id.split('/')[1].split('-')[0];
  const providerId = (backend) =>
    backend === 'hf-inference' ? id : `their/${kind}${id.endsWith('-versioned') ? ':abc' : ''}`;
  const lora = id.endsWith('-lora') && { adapter: 'lora', adapterWeightsPath: 'w.safetensors' };
  return Object.fromEntries(
    BACKENDS.map((backend) => [
      backend,
      { status: 'live', providerId: providerId(backend), task: TASKS[kind], ...lora },
    ]),
  );
}

/** The Hub, the router and a CDN. */
function huggingFace(call) {
  const { path, body } = call;
  const [, id] = /^\/api\/models\/([^?]+)/.exec(path) ?? [];
  const cdn = (name) => `${standIn.origin}/cdn/${name}`;
  if (id) return call.json(200, { inferenceProviderMapping: mappingOf(id) });
  if (path.startsWith('/cdn/'))
    return path.endsWith('png') ? call.send('image/png', IMAGE) : call.send('audio/wav', SPEECH);
  if (path.endsWith('/chat/completions')) return call.answer();
  if (path.endsWith('/embeddings'))
    return call.json(200, { data: [{ embedding: [0.5, 1] }], usage: { prompt_tokens: 3 } });
  if (path.endsWith('/feature-extraction'))
    return call.json(200, Array.isArray(body.inputs) ? body.inputs.map(() => [0.5, 1]) : [0.5, 1]);
  if (path.endsWith('/images/generations'))
    return call.json(200, { data: [{ b64_json: IMAGE.toString('base64') }] });
  if (path.endsWith('/audio/speech')) return call.send('audio/wav', SPEECH);
  if (path.includes('/requests/1/status')) return call.json(200, { status: 'COMPLETED' });
  if (path.includes('/requests/1')) return call.json(200, { images: [{ url: cdn('1.png') }] });
  if (path.endsWith('queue'))
    return call.json(200, {
      request_id: '1',
      status: 'IN_QUEUE',
      response_url: 'https://queue.fal.run/their/app/requests/1',
    });
  if (path.includes('predictions'))
    return call.json(200, { output: body.input.text ? cdn('1.wav') : { transcription: 'Hi' } });
  if (path.endsWith('/speak')) return call.json(200, { audio: { url: cdn('1.wav') } });
  return path.includes('/draw')
    ? call.send('image/png', IMAGE)
    : call.json(200, { text: 'Hi', chunks: [{ text: 'Hi', timestamp: [0, 1] }] });
}

beforeAll(async () => {
  standIn = await startStandIn();
  const models = [
    { name: 'fal-ai/org/draw', price: { image: 0.01 } },
    { name: 'fal-ai/org/speak', price: { characters: 10 } },
    { name: 'hf-inference/org/hear', price: { second: 0.001 } },
  ];
  weir = await startReplicas([
    providerAt('huggingface', standIn.url, { type: 'huggingface', hubUrl: standIn.origin, models }),
    keyWithToken('app', { providers: [grant('*', { blockedModels: ['fireworks-ai/org/chat-blocked'] })] }),
    budget('all', { target: {}, enforcement: 'soft', limits: [{ usd: 10, per: '30d' }] }),
  ]);
  openai = weir.sdk();
});
beforeEach(() => {
  Object.assign(standIn, { calls: [], handle: huggingFace });
});

const hubCalls = () => standIn.calls.filter(({ path }) => path.startsWith('/api/'));

/** What has reached the router since the last look. */
function routerCalls() {
  const calls = standIn.calls.splice(0).filter(({ path }) => !/^\/(api|cdn)\//.test(path));
  const contentOf = async (call) => {
    const type = call.headers['content-type'] ?? '';
    if (type.includes('multipart')) return Object.fromEntries(await call.form());
    return type.includes('json') || call.method === 'GET' ? call.body : call.bytes;
  };
  const { prefer, 'x-source-channel': channel } = calls[0]?.headers ?? {};
  return Promise.all(
    calls.map(async (call) => ({
      method: call.method,
      path: call.path,
      content: await contentOf(call),
      prefer,
      channel,
    })),
  );
}

/** Has Hugging Face's own client do a task, with all its traffic sent to the stand-in. */
async function withClient(backend, task, args, options = {}) {
  const realFetch = globalThis.fetch;
  globalThis.fetch = (url, init) =>
    realFetch(
      String(url).startsWith('data:') ? url : String(url).replace(/^https?:\/\/[^/]+/, standIn.origin),
      init,
    );
  try {
    await (RETIRED.includes(backend) ? earlier : current)[task](
      { accessToken: 'hf_x', provider: backend, ...args },
      options,
    );
  } finally {
    globalThis.fetch = realFetch;
  }
  return JSON.stringify(await routerCalls()).replaceAll('https://huggingface.co', standIn.origin);
}

async function expectSameAsClient(backend, task, args, options?) {
  const ours = JSON.parse(JSON.stringify(await routerCalls()));
  expect(ours.length).toBeGreaterThan(0);
  expect(ours).toEqual(JSON.parse(await withClient(backend, task, args, options)));
}

describe("Weir sends what Hugging Face's own client sends", () => {
  const chatting = BACKENDS.filter(
    (backend) => !['fal-ai', 'replicate', 'wavespeed', 'openai'].includes(backend),
  );
  test.each([...chatting, 'auto'])('for chat through %s', async (backend) => {
    const ask = () => ({
      messages: MESSAGES,
      response_format: { type: 'json_schema', json_schema: { name: 'a', schema: { type: 'object' } } },
    });
    const reply = await openai.chat.completions.create({
      model: `huggingface/${backend}/org/chat`,
      max_completion_tokens: 9,
      ...ask(),
    });
    expect(reply.choices[0].message.content).toBe('Hello');
    await expectSameAsClient(backend, 'chatCompletion', { model: 'org/chat', max_tokens: 9, ...ask() });
  });

  test.each(['hf-inference', 'nebius', 'sambanova', 'scaleway', 'together', 'deepinfra'])(
    'for embeddings through %s',
    async (backend) => {
      const { data } = await openai.embeddings.create({
        model: `huggingface/${backend}/org/embed`,
        input: ['a'],
      });
      expect(data[0].embedding).toEqual([0.5, 1]);
      await expectSameAsClient(backend, 'featureExtraction', {
        model: 'org/embed',
        inputs: backend === 'hf-inference' ? 'a' : ['a'],
      });
    },
  );

  test.each([['fal-ai'], ['replicate'], ['replicate', '-versioned'], ['together'], ['deepinfra']])(
    'for speech through %s',
    async (...[backend, suffix = '']) => {
      const speech = await openai.audio.speech.create({
        model: `huggingface/${backend}/org/speak${suffix}`,
        input: 'Hi',
        voice: 'v',
        speed: 2,
      });
      expect(await bytesOf(speech)).toEqual(SPEECH);
      expect(standIn.calls.filter(({ path, credential }) => path.startsWith('/cdn') && credential)).toEqual(
        [],
      );
      await expectSameAsClient(backend, 'textToSpeech', {
        model: `org/speak${suffix}`,
        inputs: 'Hi',
        parameters: { voice: 'v', speed: 2 },
      });
    },
  );

  test.each(['hf-inference', 'fal-ai', 'replicate', 'together', 'deepinfra'])(
    'for transcription through %s',
    async (backend) => {
      expect(
        (
          await openai.audio.transcriptions.create({
            model: `huggingface/${backend}/org/hear`,
            file: fileOf(AUDIO),
          })
        ).text,
      ).toBe('Hi');
      await expectSameAsClient(backend, 'automaticSpeechRecognition', {
        model: 'org/hear',
        inputs: new Blob([AUDIO], { type: 'audio/wav' }),
      });
    },
  );

  const common = { seed: 7, negative_prompt: 'n', num_inference_steps: 4, guidance_scale: 2 };
  const size = { width: 512, height: 256 };
  test.each([
    ['hf-inference', '', {}, size],
    ['together', '', { n: 2 }, { ...size, n: 2 }],
    [
      'nebius',
      '',
      { output_format: 'jpeg', loras: { u: 0.5 } },
      { ...size, response_extension: 'jpg', loras: [{ url: 'u', scale: 0.5 }] },
    ],
    ['fal-ai', '-lora', {}, { image_size: size }],
    [
      'fal-ai',
      '',
      { n: 2, output_format: 'jpg', response_format: 'b64_json', moderation: 'low', acceleration: 'high' },
      {
        image_size: size,
        num_images: 2,
        output_format: 'jpeg',
        sync_mode: true,
        enable_safety_checker: false,
        acceleration: 'high',
      },
    ],
  ])('for an image through %s%s', async (backend, suffix, fields, parameters) => {
    const model = `org/draw${suffix}`;
    const reply = await openai.images.generate({
      model: `huggingface/${backend}/${model}`,
      prompt: 'p',
      size: '512x256',
      style: 'vivid',
      ...common,
      ...fields,
    });
    expect(reply.data).toEqual([
      suffix ? { url: `${standIn.origin}/cdn/1.png` } : { b64_json: IMAGE.toString('base64') },
    ]);
    expect(reply.extra_fields.dropped_compat_plugin_params).toEqual(['style']);
    await expectSameAsClient(backend, 'textToImage', {
      model,
      inputs: 'p',
      parameters: { ...common, ...parameters },
    });
  });

  test('for an edit through fal-ai', async () => {
    await openai.images.edit({
      model: 'huggingface/fal-ai/org/edit',
      prompt: 'p',
      image: fileOf(IMAGE),
      seed: 7,
    });
    await expectSameAsClient('fal-ai', 'imageToImage', {
      model: 'org/edit',
      inputs: new Blob([IMAGE], { type: 'image/png' }),
      parameters: { prompt: 'p', seed: 7 },
    });
  });
});

describe('fal-ai', () => {
  const dataUrl = (bytes) => `data:image/png;base64,${bytes.toString('base64')}`;

  test.each([
    ['fal-ai/flux-2/edit', 1, {}, ['image_urls']],
    ['fal-ai/flux/dev/image-to-image', 1, {}, ['image_url']],
    ['fal-ai/other/edit', 2, {}, ['image_urls']],
    ['fal-ai/flux-2/edit', 1, { use_image_urls: false }, ['image_url']],
  ])('streams an edit by %s of %d images', async (model, count, fields, imageFields) => {
    standIn.handle = (call) =>
      call.events([
        { data: { images: [{ url: dataUrl(jpeg(1)) }] } },
        { images: [{ url: dataUrl(IMAGE) }, { url: 'https://a.example/2' }] },
      ]);
    const image = Array.from({ length: count }, () => fileOf(IMAGE));
    const events = await collect(
      await openai.images.edit({
        model: `huggingface/fal-ai/${model}`,
        prompt: 'p',
        image,
        stream: true,
        ...fields,
      }),
    );
    expect(standIn.calls.map(({ path, body }) => [path, Object.keys(body)])).toEqual([
      [`/fal-ai/${model}/stream`, ['prompt', ...imageFields]],
    ]);
    expect(events).toMatchObject([
      { type: 'image_edit.partial_image', index: 0, chunk_index: 0 },
      { type: 'image_edit.partial_image', index: 0, chunk_index: 1 },
      { type: 'image_edit.partial_image', index: 1, chunk_index: 0 },
      { type: 'image_edit.completed', index: 0, b64_json: IMAGE.toString('base64') },
      { type: 'image_edit.completed', index: 1, b64_json: null, url: 'https://a.example/2' },
    ]);
  });

  test('ends a stream with its error, and what it began is charged', async () => {
    standIn.handle = (call) =>
      call.path.endsWith('/stream')
        ? call.events([{ images: [{ url: dataUrl(IMAGE) }] }, { error: 'out of memory' }])
        : huggingFace(call);
    const [error, cost] = await weir.charged(async () =>
      failure(
        collect(
          await openai.images.generate({ model: 'huggingface/fal-ai/org/draw', prompt: 'p', stream: true }),
        ),
      ),
    );
    expect([error.message, cost]).toEqual([expect.stringContaining('out of memory'), 10_000_000]);
  });

  test.each([
    'http://a.example/1.wav',
    'https://127.0.0.1/1.wav',
    'https://localhost/1.wav',
    'file:///1.wav',
  ])('is paid, but not followed to %s', async (url) => {
    standIn.handle = (call) =>
      call.path.endsWith('/speak') ? call.json(200, { audio: { url } }) : huggingFace(call);
    const [error, cost] = await weir.charged(() =>
      failure(openai.audio.speech.create({ model: 'huggingface/fal-ai/org/speak', input: 'Hi' })),
    );
    expect([error.message, cost]).toEqual([expect.stringContaining('public https address'), 20_000]);
  });
});

describe('the mapping', () => {
  const chat = (model) =>
    weir.gateways[0]
      .sdk('token-of-app')
      .chat.completions.create({ model: `huggingface/${model}`, messages: MESSAGES });

  test('is fetched once, and once more after a 404', async () => {
    await chat('groq/org/chat-moved');
    await chat('org/chat-moved:groq');
    expect(hubCalls()).toHaveLength(1);
    standIn.handle = (call) => {
      if (call.path.startsWith('/api/'))
        return call.json(200, {
          inferenceProviderMapping: [{ provider: 'groq', providerId: 'new', task: 'conversational' }],
        });
      return call.body.model === 'new' ? call.answer() : call.fail(404);
    };
    expect((await chat('groq/org/chat-moved')).choices).toHaveLength(1);
    expect(hubCalls()).toHaveLength(2);

    standIn.handle = (call) => (call.path.startsWith('/api/') ? huggingFace(call) : call.fail(404));
    expect([(await failure(chat('groq/org/chat-moved'))).status, hubCalls().length]).toEqual([404, 3]);
  });

  test('says what the Hub offers instead', async () => {
    expect((await failure(chat('groq/org/draw'))).message).toMatch(
      /no conversational for "org\/draw" at groq.*text-to-image at fal-ai/,
    );
  });

  test('gives auto the first backend that has the task', async () => {
    await openai.images.generate({ model: 'huggingface/auto/org/draw', prompt: 'p' });
    expect((await routerCalls())[0].path).toBe('/fal-ai/their/draw?_subdomain=queue');
  });

  test('is no way round a block by another spelling', async () => {
    for (const model of [
      'fireworks/org/chat-blocked',
      'org/chat-blocked:fireworks-ai',
      'auto/Fireworks/org/chat-blocked',
    ])
      expect((await failure(chat(model))).code).toBe('model_blocked');
  });
});

test("chat is priced by its backend, loses an assistant's extras, and serves Responses", async () => {
  standIn.handle = (call) =>
    call.path.startsWith('/api/')
      ? call.json(200, { inferenceProviderMapping: mappingOf('a/chat') })
      : call.answer();
  const model = 'huggingface/together/Qwen/Qwen2.5-7B-Instruct';
  const messages = [
    ...MESSAGES,
    { role: 'assistant', content: 'a', reasoning: 'r', refusal: null, annotations: [] },
    ...MESSAGES,
  ];
  const [reply, cost] = await weir.charged(() => openai.chat.completions.create({ model, messages }));
  expect([standIn.calls.at(-1).body.messages[1], cost]).toEqual([
    { role: 'assistant', content: 'a' },
    USAGE.total_tokens * 300,
  ]);
  expect(reply.extra_fields.dropped_compat_plugin_params).toEqual(['messages[].reasoning']);
  expect((await openai.responses.create({ model, input: 'Hi' })).output_text).toBe('Hello');
});

test.each([
  [
    'audio over 2 MB',
    () =>
      openai.audio.transcriptions.create({
        model: 'huggingface/hf-inference/org/hear-a',
        file: fileOf(wav(132)),
      }),
    413,
    '2 MB',
  ],
  [
    'audio that base64 takes over 2 MB',
    () =>
      openai.audio.transcriptions.create({ model: 'huggingface/fal-ai/org/hear-b', file: fileOf(wav(100)) }),
    413,
    '2 MB',
  ],
  [
    'a chat over 2 MB',
    () =>
      openai.chat.completions.create({
        model: 'huggingface/groq/org/chat-c',
        messages: [{ role: 'user', content: 'x'.repeat(2_100_000) }],
      }),
    413,
    '2 MB',
  ],
  [
    'Ogg for fal-ai',
    () => openai.audio.transcriptions.create({ model: 'huggingface/fal-ai/org/hear-d', file: fileOf(ogg()) }),
    400,
    'MP3, WAV or WebM',
  ],
  [
    'an edit at nebius',
    () => openai.images.edit({ model: 'huggingface/nebius/org/edit-e', prompt: 'p', image: fileOf(IMAGE) }),
    400,
    'It has through fal-ai',
  ],
  [
    'a stream of images at together',
    () => openai.images.generate({ model: 'huggingface/together/org/draw-f', prompt: 'p', stream: true }),
    400,
    'only fal-ai',
  ],
  [
    'a variation',
    () => openai.images.createVariation({ model: 'huggingface/fal-ai/org/draw-g', image: fileOf(IMAGE) }),
    400,
    'no variations',
  ],
])('%s is refused before any call', async (_name, send, status, cause) => {
  expect(await failure(send())).toMatchObject({ status, message: expect.stringContaining(cause) });
  expect(standIn.calls).toEqual([]);
});

test('models are discovered at each backend, with their methods', async () => {
  const listed = [
    ['org/a', 'text-generation'],
    ['org/b', 'text-to-image'],
    ['org/c', 'depth-estimation'],
  ].map(([id, pipeline_tag]) => ({ id, pipeline_tag }));
  standIn.handle = (call) =>
    /provider=(groq|fal-ai)&/.test(call.path) ? call.json(200, listed) : call.fail(500);
  expect((await openai.models.list()).data.slice(3)).toMatchObject([
    { id: 'huggingface/fal-ai/org/b', supported_methods: ['image_generation'] },
    { id: 'huggingface/groq/org/a', supported_methods: ['chat_completion', 'responses'] },
  ]);
});

const recordings = ['huggingface-hub', 'huggingface-inference', 'openai-images', 'openai-chat'].flatMap(
  readRecordings,
);

(recordings.length > 0 ? describe : describe.skip)('recorded traffic', () => {
  const named = (name) => recordings.find((recording) => recording.name === `huggingface-${name}`);
  const bodyOf = ({ base64, text }) => (base64 ? Buffer.from(base64, 'base64') : text);

  /** Answers the Hub from the recording `mapping` if there is one, and the router from the recording `name`. */
  function replay(name, mapping, kind) {
    const { request, response } = name ? named(name) : {};
    standIn.handle = (call) => {
      const [, id] = /^\/api\/models\/([^?]+)/.exec(call.path) ?? [];
      if (id && mapping) return call.send('application/json', named(`mapping-${mapping}`).response.text);
      if (id)
        return call.json(200, {
          inferenceProviderMapping: { 'hf-inference': { providerId: id, task: TASKS[kind] } },
        });
      return response
        ? call.response.writeHead(response.status, response.headers).end(bodyOf(response))
        : huggingFace(call);
    };
    return { request, response, path: request && new URL(request.url).pathname };
  }

  test('of an image at nebius', async () => {
    const { request, response, path } = replay('nebius-generations', 'stable-diffusion-xl-base-1-0');
    const model = 'huggingface/nebius/stabilityai/stable-diffusion-xl-base-1.0';
    expect(
      (await openai.images.generate({ model, prompt: request.json.prompt, size: '512x512' })).data,
    ).toEqual(JSON.parse(response.text).data);
    expect(await routerCalls()).toMatchObject([{ path, content: request.json }]);
  });

  test('of an image at hf-inference', async () => {
    const { request, response, path } = replay('text-to-image-default', undefined, 'draw');
    const { data } = await openai.images.generate({
      model: 'huggingface/hf-inference/CompVis/stable-diffusion-v1-4',
      prompt: request.json.inputs,
    });
    expect([data, await routerCalls()]).toMatchObject([
      [{ b64_json: response.base64 }],
      [{ path, content: { inputs: request.json.inputs } }],
    ]);
  });

  test('of a transcript', async () => {
    const { request, response, path } = replay('automatic-speech-recognition', undefined, 'hear');
    const model = `huggingface/hf-inference/${path.split('/models/')[1]}`;
    const reply = await openai.audio.transcriptions.create({
      model,
      file: fileOf(bodyOf(request)),
      response_format: 'verbose_json',
    });
    expect(reply).toMatchObject({ ...JSON.parse(response.text), duration: 5 });
    expect(standIn.calls.at(-1)).toMatchObject({
      path,
      bytes: bodyOf(request),
      headers: { 'content-type': 'audio/flac' },
    });
  });

  test('of an embedding', async () => {
    const { request, response } = replay('feature-extraction', undefined, 'embed');
    const { data } = await openai.embeddings.create({
      model: 'huggingface/hf-inference/st/albert',
      input: request.json.inputs,
      encoding_format: 'float',
    });
    expect([data[0].embedding, standIn.calls.at(-1).body]).toEqual([
      JSON.parse(response.text),
      { inputs: request.json.inputs },
    ]);
  });

  test.each([
    ['error-400', 'field required'],
    ['error-422', 'must be <= 1512'],
  ])('of %s', async (name, cause) => {
    const { response } = replay(name, undefined, 'embed');
    const error = await failure(
      openai.embeddings.create({ model: 'huggingface/hf-inference/st/errors', input: 'a' }),
    );
    expect(error).toMatchObject({ status: response.status, message: expect.stringContaining(cause) });
  });

  test.each([
    ['sambanova-stream-length', 'llama-3-1-8b-instruct', 'sambanova/meta-llama/Llama-3.1-8B-Instruct'],
    ['together-stream-length', 'meta-llama-3-8b-instruct', 'together/meta-llama/Meta-Llama-3-8B-Instruct'],
  ])('of %s', async (name, mapping, model) => {
    const { request, path } = replay(name, mapping);
    expect(
      (
        await collect(
          await openai.chat.completions.create({ ...request.json, model: `huggingface/${model}` }),
        )
      ).length,
    ).toBeGreaterThan(1);
    expect(await routerCalls()).toMatchObject([{ path, content: request.json }]);
  });

  test("of Whisper's mapping", async () => {
    replay(undefined, 'whisper-large-v3');
    await openai.audio.transcriptions.create({
      model: 'huggingface/auto/openai/whisper-large-v3',
      file: fileOf(AUDIO),
    });
    expect(await routerCalls()).toMatchObject([{ path: '/fal-ai/fal-ai/whisper' }]);
  });
});
