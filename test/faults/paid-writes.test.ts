import { fileOf } from '../support/media.ts';
import { startRedis } from '../support/redis.ts';
import { grant, keyWithToken, MODEL, providerAt, tokenOf } from '../support/resources.ts';
import { COST_NANO_USD, startStandIn } from '../support/stand-in.ts';
import { storingProvider } from '../support/vendors/storing-provider.ts';
import { eventually, gate, until } from '../support/wait.ts';
import { MESSAGES, startGateway } from '../support/weir.ts';

const CHAT = { model: 'p/m', messages: MESSAGES };
const RESPONSE = { id: 'resp_1', output: [], usage: { input_tokens: 1, output_tokens: 1 } };

test.each(['goes on serving', 'is stopping'])(
  'what was paid for while Redis restarted is there afterwards, if the gateway %s',
  async (state) => {
    const redis = await startRedis({}, ['appendonly yes', 'appendfsync always']);
    const [upstream, answering] = [storingProvider(), gate()];
    const standIn = await startStandIn(async (call) => {
      await answering.opened;
      return call.path.includes('/responses') ? call.json(200, RESPONSE) : upstream.handle(call);
    });
    const objects = [
      providerAt('p', standIn.url, {
        type: 'openai',
        models: [MODEL, { name: 'video', price: { second: 0.01 } }],
      }),
      keyWithToken('app', { billing: true, providers: [grant('*')] }),
    ];
    const options = { redis: redis.url, settings: { jobs: { pollInterval: '100ms' } } };
    const [writer, reader] = [await startGateway(objects, options), await startGateway(objects, options)];
    const token = tokenOf('app');
    const get = (path) => reader.send(token, path, undefined, {}, 'GET');

    const { id } = (await writer.send(token, '/v1/async/chat/completions', CHAT)).body;
    const responding = writer.send(token, '/v1/responses', { model: 'p/m', input: 'Hi' });
    const making = Promise.allSettled([
      writer.sdk(token).files.create({ file: fileOf('a'), purpose: 'user_data' }),
      writer.sdk(token).videos.create({ model: 'p/video', prompt: 'A river' }),
    ]);
    await until(() => standIn.calls.length === 4);
    await redis.process.stop();
    answering.open();
    await responding;
    await writer.logged('request', ({ requestId }) => requestId === id);
    if (state === 'is stopping') {
      writer.signal('SIGTERM');
      await Promise.all([writer.logged('draining'), making]);
    }
    await redis.start();

    const [file, video] = ['file', 'video'].map((kind) =>
      [...upstream.things.keys()].find((key) => key.startsWith(kind)),
    );
    await eventually(async () => {
      expect((await get(`/v1/async/chat/completions/${id}`)).body.status).toBe('completed');
      for (const path of ['responses/resp_1', `files/${file}`, `videos/${video}`])
        expect((await get(`/v1/${path}`)).status).toBe(200);
      expect((await reader.send(token, '/v1/billing', { requestIds: [id] })).body.requests).toEqual([
        { requestId: id, costNanoUsd: COST_NANO_USD },
      ]);
    });
    upstream.things.get(video).object.status = 'completed';
    await until(() => [writer, reader].some((gateway) => gateway.logs('job charged').length > 0));
  },
);
