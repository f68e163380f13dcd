import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { startRedis } from '../support/redis.ts';
import { grant, keyWithToken, provider, tokenOf } from '../support/resources.ts';
import { onCleanup } from '../support/sandbox.ts';
import { until } from '../support/wait.ts';
import { MESSAGES, startGateway } from '../support/weir.ts';

test('a gateway whose Redis is slow to connect keeps a job and caches a reply from its first request', async () => {
  const { port } = await startRedis();
  const slow = createServer((client) => {
    const upstream = connect(port, '127.0.0.1').on('error', () => {});
    client.on('error', () => {}).pipe(upstream);
    setTimeout(() => upstream.pipe(client), 1500);
  });
  await once(slow.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => slow.close());
  const gateway = await startGateway(
    [provider('mock', { type: 'mock' }), keyWithToken('app', { providers: [grant('*')] })],
    {
      redis: `redis://127.0.0.1:${slow.address().port}`,
      settings: { cache: { enabled: true }, ledger: { timeout: '20s' } },
    },
  );
  const body = { model: 'mock/echo', messages: MESSAGES };
  const send = (path, headers) => gateway.send(tokenOf('app'), path, body, headers);
  const cached = { 'x-bf-cache-key': 'a' };
  const [job] = await Promise.all([
    send('/v1/async/chat/completions', {}),
    send('/v1/chat/completions', cached),
  ]);
  expect(job.status).toBe(202);
  const look = () => send('/v1/chat/completions', { ...cached, 'x-bf-cache-no-store': 'true' });
  await until(async () => (await look()).headers['x-bifrost-cache-hit'] === 'true');
});
