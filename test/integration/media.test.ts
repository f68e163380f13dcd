import { AzureOpenAI } from 'openai';
import {
  awkward,
  bytesOf,
  collect,
  failure,
  fileOf,
  formOf,
  jpeg,
  png,
  wav,
  webp,
} from '../support/media.ts';
import { readRecordings } from '../support/recordings.ts';
import { startReplicas } from '../support/replicas.ts';
import {
  budget,
  grant,
  keyWithCredential,
  keyWithToken,
  provider,
  providerAt,
  tokenOf,
} from '../support/resources.ts';
import { startStandIn } from '../support/stand-in.ts';
import { gate } from '../support/wait.ts';

let standIn;
let weir;
let openai;

beforeAll(async () => {
  standIn = await startStandIn();
  const models = [
    { name: 'voice', price: { characters: 10 } },
    { name: 'ears', price: { second: 0.001 } },
    { name: 'painter', price: { image: 0.05 } },
  ];
  const paid = (name) => [{ name, price: { characters: 10 } }];
  weir = await startReplicas([
    ['openai', 'xai', 'anthropic', 'groq'].map((type) => providerAt(type, standIn.url, { type, models: [] })),
    providerAt('mistral', standIn.url, { type: 'mistral', models: paid('voxtral-mini-tts-latest') }),
    providerAt('openrouter', standIn.url, { type: 'openrouter', models: paid('hexgrad/kokoro-82m') }),
    providerAt('own', standIn.url, { models }),
    provider('azure', {
      type: 'azure',
      baseUrl: standIn.origin,
      models: [{ name: 'prod', baseModel: 'whisper' }],
    }),
    keyWithCredential('azure', { provider: 'azure', azure: { apiVersion: '2025-04-01' } }),
    keyWithToken('app', { providers: [grant('*')] }),
    keyWithToken('poor', { providers: [grant('*')] }),
    keyWithToken('narrow', { providers: [grant('openai', { models: ['gpt-4o'] })] }),
    budget('all', { target: {}, limits: [{ usd: 1000, per: '30d' }] }),
    budget('poor', { target: { virtualKey: 'poor' }, limits: [{ usd: 0.1, per: '30d' }] }),
  ]);
  openai = weir.sdk();
});
beforeEach(() => {
  standIn.calls = [];
});

const answering = (value) => {
  standIn.handle = (call) => call.json(200, value);
};
const sentForm = () => standIn.calls.at(-1).form();

describe('speech', () => {
  const ask = { model: 'openai/tts-1', voice: 'alloy', input: 'Hello 北😀' };

  test.each([
    ['openai/tts-1', 8 * 15_000],
    ['openai/tts-1-hd', 8 * 30_000],
    ['groq/canopylabs/orpheus-v1-english', 8 * 22_000],
    ['own/voice', 8 * 10_000],
  ])('from %s arrives byte for byte, and is charged by the character', async (model, nanoUsd) => {
    const audio = awkward(500_000);
    standIn.handle = (call) => call.send('audio/mpeg', audio);
    const [heard, cost] = await weir.charged(async () =>
      bytesOf(await openai.audio.speech.create({ ...ask, model })),
    );
    expect([heard.equals(audio), cost]).toEqual([true, nanoUsd]);
    expect(standIn.calls[0].body).toEqual({ ...ask, model: model.replace(/^\w+\//, '') });
  });

  test('is passed on before it is complete, and one that breaks off does not pass for whole', async () => {
    const heard = gate();
    standIn.handle = async ({ response }) => {
      response.writeHead(200, { 'content-type': 'audio/mpeg' }).write('first');
      await heard.opened;
      response.destroy();
    };
    const reader = (await openai.audio.speech.create(ask)).body.getReader();
    expect(Buffer.from((await reader.read()).value).toString()).toBe('first');
    const { used } = await weir.money('all');
    heard.open();
    await expect(reader.read()).rejects.toThrow('terminated');
    expect(await weir.money('all')).toEqual({ used: used + 8 * 15_000, held: 0 });
  });

  test('as events is charged by its reported tokens', async () => {
    const usage = { input_tokens: 10, output_tokens: 100 };
    standIn.handle = (call) =>
      call.events(
        [
          { type: 'speech.audio.delta', audio: 'QUJD' },
          { type: 'speech.audio.done', usage },
        ],
        'data: [DONE]\n\n',
      );
    const [text, cost] = await weir.charged(async () =>
      (
        await openai.audio.speech.create({ ...ask, model: 'openai/gpt-4o-mini-tts', stream_format: 'sse' })
      ).text(),
    );
    expect(text).toMatch(/"audio":"QUJD".*speech\.audio\.done.*"total_cost":0\.001206.*\[DONE\]/s);
    expect(cost).toBe(10 * 600 + 100 * 12_000);
  });
});

describe('transcription', () => {
  const audio = wav(3);
  const transcribe = (fields) =>
    openai.audio.transcriptions.create({
      file: fileOf(audio, 'a"b.wav'),
      model: 'openai/whisper-1',
      ...fields,
    });

  test('sends the file byte for byte, after the fields, and is charged by the reported second', async () => {
    answering({ text: 'Hi', usage: { type: 'duration', seconds: 7 } });
    const [reply, cost] = await weir.charged(() =>
      transcribe({ prompt: '北\r\n京', timestamp_granularities: ['word', 'segment'] }),
    );
    expect([reply.text, reply.extra_fields.request_type, cost]).toEqual(['Hi', 'transcription', 700_000]);
    expect(await sentForm()).toEqual([
      ['model', 'whisper-1'],
      ['prompt', '北\r\n京'],
      ['timestamp_granularities[]', 'word'],
      ['timestamp_granularities[]', 'segment'],
      ['file', { name: 'a"b.wav', type: 'audio/wav', bytes: audio }],
    ]);
  });

  test.each(['text', 'srt', 'vtt'])("as %s is charged by the file's length", async (response_format) => {
    standIn.handle = (call) => call.send('text/plain', 'Hi\n');
    expect(await weir.charged(() => transcribe({ response_format, model: 'own/ears' }))).toEqual([
      'Hi\n',
      3_000_000,
    ]);
  });

  test('into English goes to its own route, byte for byte', async () => {
    answering({ text: 'Hi' });
    const [reply, cost] = await weir.charged(() =>
      openai.audio.translations.create({ file: fileOf(audio), model: 'openai/whisper-1' }),
    );
    expect([reply.text, cost, standIn.calls[0].path]).toEqual(['Hi', 300_000, '/v1/audio/translations']);
    expect((await sentForm())[1][1].bytes).toEqual(audio);
  });

  test('of a file that understates its length is charged by what was heard', async () => {
    standIn.handle = (call) => call.send('text/plain', 'word '.repeat(1000));
    expect((await weir.charged(() => transcribe({ response_format: 'text', model: 'own/ears' })))[1]).toBe(
      100_000_000,
    );
  });

  test('streams, with audio tokens at their own price', async () => {
    const usage = {
      type: 'tokens',
      input_tokens: 30,
      input_token_details: { audio_tokens: 20 },
      output_tokens: 4,
    };
    const events = [
      { type: 'transcript.text.delta', delta: 'Hi' },
      { type: 'transcript.text.done', text: 'Hi', usage },
    ];
    standIn.handle = (call) => call.events(events);
    const [seen, cost] = await weir.charged(async () =>
      collect(await transcribe({ model: 'openai/gpt-4o-transcribe', stream: true })),
    );
    expect(seen).toMatchObject(events);
    expect(cost).toBe(10 * 2500 + 20 * 6000 + 4 * 10_000);
  });

  test('that is cut short ends in an error, and is charged', async () => {
    standIn.handle = (call) => call.events([{ type: 'transcript.text.delta', delta: 'Hi' }]);
    const [error, cost] = await weir.charged(async () =>
      failure(collect(await transcribe({ model: 'own/ears', stream: true }))),
    );
    expect([error.message, cost]).toEqual([
      expect.stringContaining('before the answer was complete'),
      3_000_000,
    ]);
  });

  test('falls back with the same file, and names one that has no extension', async () => {
    standIn.handle = (call) => (standIn.calls.length === 1 ? call.fail(500) : call.json(200, { text: 'Hi' }));
    const reply = await transcribe({ file: fileOf(audio, 'blob'), fallbacks: ['own/ears'] });
    expect(reply.extra_fields).toMatchObject({ provider: 'own', usage_estimated: true });
    expect(await sentForm()).toEqual([
      ['model', 'ears'],
      ['file', { name: 'audio.wav', type: 'audio/wav', bytes: audio }],
    ]);
  });

  test("goes from Azure's client to an Azure deployment", async () => {
    answering({ text: 'Hi' });
    const azure = new AzureOpenAI({
      endpoint: `${weir.next().url}/openai`,
      apiKey: tokenOf('app'),
      apiVersion: '1',
    });
    const [, cost] = await weir.charged(() =>
      azure.audio.transcriptions.create({ file: fileOf(audio), model: 'prod' }),
    );
    expect([standIn.calls[0].path, cost]).toEqual([
      '/openai/deployments/prod/audio/transcriptions?api-version=2025-04-01',
      300_000,
    ]);
  });
});

describe('images', () => {
  const usage = {
    input_tokens: 50,
    input_tokens_details: { image_tokens: 40, text_tokens: 10 },
    output_tokens: 1000,
  };
  const BY_TOKEN = 10 * 5000 + 40 * 10_000 + 1000 * 40_000;

  test.each([
    [{ model: 'openai/dall-e-3' }, 1, 0.04],
    [{ model: 'openai/dall-e-3', quality: 'hd', size: '1792x1024' }, 1, 0.12],
    [{ model: 'dall-e-2', size: '512x512', n: 3 }, 2, 0.036],
    [{ model: 'own/painter', n: 2 }, 2, 0.1],
  ])('%j is charged for each image that came', async (fields, count, usd) => {
    const data = Array.from({ length: count }, () => ({ b64_json: png().toString('base64') }));
    answering({ created: 1, data });
    const [reply, cost] = await weir.charged(() => openai.images.generate({ prompt: 'A weir', ...fields }));
    expect([reply.data, cost]).toEqual([data, Math.round(usd * 1e9)]);
  });

  test('an edit labels each image by its bytes, and is charged by the token', async () => {
    const [first, second, mask] = [jpeg(), webp(), png()];
    answering({ data: [{ b64_json: 'QQ==' }], usage });
    const [, cost] = await weir.charged(() =>
      openai.images.edit({
        image: [first, second].map((bytes) => fileOf(bytes)),
        mask: fileOf(mask),
        prompt: 'p',
        n: 1,
        model: 'openai/gpt-image-1',
      }),
    );
    expect(await sentForm()).toEqual([
      ['model', 'gpt-image-1'],
      ['prompt', 'p'],
      ['n', '1'],
      ['image[]', { name: 'image.jpg', type: 'image/jpeg', bytes: first }],
      ['image[]', { name: 'image.webp', type: 'image/webp', bytes: second }],
      ['mask', { name: 'mask.png', type: 'image/png', bytes: mask }],
    ]);
    expect(cost).toBe(BY_TOKEN);
  });

  test.each([
    ['image_generation', (fields) => openai.images.generate(fields)],
    ['image_edit', (fields) => openai.images.edit({ ...fields, image: fileOf(png()) })],
  ])('%s streams', async (type, send) => {
    const partial = { type: `${type}.partial_image`, b64_json: 'QQ==', partial_image_index: 0 };
    const completed = { type: `${type}.completed`, b64_json: 'Qg==', usage };
    standIn.handle = (call) => call.events([partial, completed, partial, completed]);
    const [seen, cost] = await weir.charged(async () =>
      collect(await send({ model: 'openai/gpt-image-1', prompt: 'p', n: 2, stream: true })),
    );
    expect(seen).toMatchObject([
      { ...partial, index: 0, chunk_index: 0, extra_fields: { request_type: `${type}_stream` } },
      { ...completed, index: 0, chunk_index: 1 },
      { ...partial, index: 1, chunk_index: 0 },
      { ...completed, index: 1, chunk_index: 1 },
    ]);
    expect(cost).toBe(2 * BY_TOKEN);
  });

  test('an error event before any image falls back', async () => {
    standIn.handle = (call) =>
      call.events([
        standIn.calls.length === 1
          ? { type: 'error', error: { message: 'busy' } }
          : { type: 'image_generation.completed', b64_json: 'QQ==' },
      ]);
    const ask = { model: 'openai/gpt-image-1', fallbacks: ['own/painter'], prompt: 'p', stream: true };
    const [seen, cost] = await weir.charged(async () => collect(await openai.images.generate(ask)));
    expect([seen.length, cost]).toEqual([1, 50_000_000]);
  });

  test('a variation sends only the first image, and says so', async () => {
    const unknown = awkward();
    answering({ data: [{ url: 'https://a.example/1' }] });
    const reply = await openai.images.createVariation({
      model: 'openai/dall-e-2',
      image: [fileOf(unknown), fileOf(png())],
    });
    expect(reply.extra_fields.dropped_compat_plugin_params).toEqual(['image[]']);
    expect(await sentForm()).toEqual([
      ['model', 'dall-e-2'],
      ['image', { name: 'image.png', type: 'image/png', bytes: unknown }],
    ]);
  });

  test('xAI gets a form as JSON', async () => {
    const image = png();
    answering({ data: [{ url: 'https://a.example/1' }] });
    await openai.images.edit({ model: 'xai/grok-imagine-image', image: fileOf(image), prompt: 'p', n: 1 });
    const images = [{ type: 'image_url', url: `data:image/png;base64,${image.toString('base64')}` }];
    expect(standIn.calls[0].body).toEqual({ model: 'grok-imagine-image', prompt: 'p', n: 1, images });
  });

  test('a hard budget holds for every image', async () => {
    answering({ data: [{ url: 'https://a.example/1' }] });
    const ask = (n) => failure(weir.sdk('poor').images.generate({ model: 'own/painter', prompt: 'p', n }));
    expect([(await ask(3)).status, (await ask(2)).status]).toEqual([402, 'none']);
  });
});

describe('bad input is refused before any call', () => {
  const speech = { model: 'openai/tts-1', voice: 'alloy', input: 'Hi' };
  const image = { model: 'openai/dall-e-2', prompt: 'p' };
  const whisper = ['model', 'openai/whisper-1'];
  const edit = [
    ['model', 'openai/dall-e-2'],
    ['prompt', 'p'],
  ];
  const multipart = (boundary) => ({ 'content-type': `multipart/form-data${boundary}` });
  test.each([
    ['audio/speech', { ...speech, input: '' }, 400, 'input'],
    ['audio/speech', { ...speech, voice: undefined }, 400, 'voice'],
    ['audio/speech', { ...speech, speed: 5 }, 400, 'speed'],
    ['audio/speech', { ...speech, response_format: 'midi' }, 400, 'response_format'],
    ['audio/speech', { ...speech, model: 'anthropic/claude-haiku-4-5' }, 400, 'has no speech API'],
    ['audio/speech', { ...speech, model: 'own/painter' }, 403, 'has no price'],
    [
      'chat/completions',
      { model: 'own/painter', messages: [{ role: 'user', content: 'Hi' }] },
      403,
      'has no price',
    ],
    ['audio/transcriptions', { model: 'openai/whisper-1' }, 415, 'multipart/form-data'],
    ['audio/transcriptions', [whisper], 400, 'file: Missing'],
    ['audio/transcriptions', [['file', wav(1)]], 400, 'model: Missing'],
    ['audio/transcriptions', [whisper, ['file', Buffer.alloc(0)]], 400, 'empty'],
    ['audio/transcriptions', [whisper, ['file', png()]], 400, 'not audio'],
    ['audio/transcriptions', [whisper, ['file', wav(1)], ['model', 'other']], 400, 'twice'],
    ['audio/transcriptions', [whisper, ['file', wav(1)], ['model[]', 'other']], 400, 'one text field'],
    ['audio/transcriptions', [whisper, ['file', wav(1)], ['Model', 'other']], 400, 'one text field'],
    [
      'audio/transcriptions',
      [whisper, ...Array.from({ length: 33 }, () => ['file', png(1)])],
      413,
      '32 files',
    ],
    [
      'audio/transcriptions',
      '--b\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\ncut',
      400,
      'form is broken',
      multipart('; boundary=b'),
    ],
    ['audio/transcriptions', 'no parts', 400, 'form is broken', multipart('; boundary=b')],
    ['audio/transcriptions', 'x', 400, 'no boundary', multipart('')],
    ['images/generations', { ...image, n: 11 }, 400, 'n: Write at most 10'],
    ['images/generations', { ...image, prompt: undefined }, 400, 'prompt'],
    ['images/generations', { ...image, svg: { model: 'gpt-5' } }, 400, 'second model'],
    ['images/edits', { ...image, images: [{ file_id: 'file-of-another' }] }, 404, 'no file'],
    ['images/edits', edit, 400, 'image: Missing'],
    ['images/edits', [...edit, ['image', wav(1)]], 400, 'not a PNG'],
    ['images/edits', [...edit, ['image', png()], ['n', 'two']], 400, 'n: Write a whole number'],
    [
      'images/variations',
      [
        ['model', 'xai/grok-imagine-image'],
        ['image', png()],
      ],
      400,
      'no variations',
    ],
  ])('%s %#', async (...[path, given, status, cause, headers]) => {
    const body = Array.isArray(given)
      ? formOf(given)
      : typeof given === 'string'
        ? given
        : JSON.stringify(given);
    const response = await weir.fetch(`/v1/${path}`, { body, headers });
    expect([response.status, (await response.json()).error.message]).toEqual([
      status,
      expect.stringContaining(cause),
    ]);
    expect([standIn.calls, (await weir.money('all')).held]).toEqual([[], 0]);
  });

  test('as is a model that the key may not use', async () => {
    const refused = await failure(
      weir.sdk('narrow').audio.transcriptions.create({ model: 'openai/whisper-1', file: fileOf(wav(1)) }),
    );
    expect([refused.code, standIn.calls]).toEqual(['model_blocked', []]);
  });
});

const RECORDED_COSTS = {
  'mistral-speech': 64 * 10_000,
  'openrouter-speech': 64 * 10_000,
  // Its reply counts nothing, so the tokens are estimates.
  'openai-speech': 32 * 600 + 96 * 12_000,
  'openai-transcription-upload-omitted': 700_000,
  'openai-translation-upload-omitted': 700_000,
  'openai-error-400': 0,
  'openai-generations': 16_000_000,
};

for (const { name, provider: vendor, request, response } of ['openai-audio', 'openai-images'].flatMap(
  readRecordings,
)) {
  if (vendor === 'huggingface') continue;
  test(`the recording ${name}`, async () => {
    const recorded = Buffer.from(response.base64 ?? response.text, response.base64 ? 'base64' : 'utf8');
    const json = response.text && JSON.parse(response.text);
    standIn.handle = (call) => call.response.writeHead(response.status, response.headers).end(recorded);
    const path = /\/v1\/.*/.exec(request.url)[0];
    const body = request.json
      ? JSON.stringify({ ...request.json, model: `${vendor}/${request.json.model}` })
      : formOf([
          ['file', wav(7)],
          ['model', 'openai/whisper-1'],
        ]);
    const [[status, bytes], cost] = await weir.charged(async () => {
      const reply = await weir.fetch(path, { body });
      return [reply.status, await bytesOf(reply)];
    });
    expect([status, standIn.calls[0].path, standIn.calls[0].body]).toEqual([
      response.status,
      path,
      request.json ?? {},
    ]);
    if (path.endsWith('speech'))
      expect(bytes.equals(json ? Buffer.from(json.audio_data, 'base64') : recorded)).toBe(true);
    else expect(JSON.parse(String(bytes))).toMatchObject(json);
    // xAI states its own price, in tenths of a nano-dollar.
    expect(cost).toBe(RECORDED_COSTS[name] ?? json.usage.cost_in_usd_ticks / 10);
  });
}
