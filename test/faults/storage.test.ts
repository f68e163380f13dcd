import { readFileSync } from 'node:fs';
import { openUploads } from '../support/media.ts';
import { startPostgres } from '../support/postgres.ts';
import { startRedis } from '../support/redis.ts';
import { tokenOf } from '../support/resources.ts';
import { cleanUp, mustRun } from '../support/sandbox.ts';
import { smallDisk } from '../support/small-disk.ts';
import { PATIENT, startMeter, startTraffic } from '../support/traffic.ts';
import { eventually, times, until } from '../support/wait.ts';
import { nanoUsd, startGateway } from '../support/weir.ts';

const LOG_DOWN = 'the request log cannot be written; rows will queue';

afterEach(cleanUp);

/** Every call is in the request log once, at its cost. */
const expectLogged = (gateway, meter) =>
  eventually(async () => {
    const { stats } = await gateway.api('/api/logs?status_codes=200');
    const { requests, nanoUsd: billed } = meter.billed();
    expect([stats.total_requests, nanoUsd(stats.total_cost)]).toEqual([requests, billed]);
  });

test('PostgreSQL down: no request notices, and every row arrives once afterwards', async () => {
  const [postgres, redis, meter] = await Promise.all([startPostgres(), startRedis(), startMeter()]);
  const options = { redis: redis.url, settings: PATIENT, env: { WEIR_POSTGRES: postgres.url } };
  const gateways = await times(2, () => startGateway(meter.objects(), options));
  const traffic = startTraffic(meter, gateways);
  await until(async () => (await gateways[0].api('/api/logs')).stats.total_requests > 20);
  await postgres.stop();
  for (const gateway of gateways) await gateway.logged(LOG_DOWN);
  await traffic.flows();
  await postgres.start();
  await traffic.flows();
  await traffic.stop();
  await expectLogged(gateways[0], meter);
  await meter.expectExact(gateways[0]);
});

test('the data folder full: the ledger carries on in the room that it has, and the log catches up', async () => {
  const [disk, meter] = [await smallDisk(), await startMeter()];
  const options = { dataDir: disk.path, launcher: disk.launcher, settings: PATIENT };
  const gateway = await startGateway(meter.objects(), options);
  const traffic = startTraffic(meter, [gateway]);
  await traffic.flows(5);
  disk.fill();
  await gateway.logged(LOG_DOWN);
  await traffic.flows(40);
  await traffic.stop();
  disk.free();
  await expectLogged(gateway, meter);
  await gateway.stop('SIGKILL');
  await meter.expectExact(await startGateway(meter.objects(), options));
});

test('the embedded ledger unwritable: hard dollar limits close, and charges are saved afterwards', async () => {
  const meter = await startMeter();
  const gateway = await startGateway(meter.objects());
  const limitFiles = (bytes) => mustRun('prlimit', ['--pid', gateway.pid, `--fsize=${bytes}:`]);
  const traffic = startTraffic(meter, [gateway]);
  await traffic.flows();
  await limitFiles(0);
  await Promise.all([traffic.sees('ledger_unavailable', 10, ['hard']), traffic.sees('ok', 20, ['soft'])]);
  await limitFiles('unlimited');
  await traffic.flows();
  await traffic.stop('ledger_unavailable');
  await meter.expectExact(gateway);
  await gateway.stop('SIGKILL');
  await meter.expectExact(await startGateway(meter.objects(), { dataDir: gateway.dataDir }));
});

test('the temporary folder full: an upload gets 503 and gives its room back, and other requests go on', async () => {
  const [disk, meter] = [await smallDisk(), await startMeter()];
  const options = { env: { TMPDIR: disk.path }, launcher: disk.launcher, settings: PATIENT };
  const gateway = await startGateway(meter.objects(), options);
  const traffic = startTraffic(meter, [gateway]);
  async function upload(megabytes) {
    const body = new FormData();
    body.set('file', new Blob([Buffer.alloc(megabytes * 2 ** 20)]), 'a.wav');
    body.set('model', 'nowhere/m');
    const headers = { 'x-bf-vk': tokenOf('hard') };
    const response = await fetch(`${gateway.url}/v1/audio/transcriptions`, { method: 'POST', headers, body });
    return { status: response.status, ...(await response.json()) };
  }
  // One that fits is read to its end, where the model is.
  const fitting = await upload(12);
  expect(fitting.error.message).toContain('nowhere');
  for (const refusal of await times(3, () => upload(20)))
    expect(refusal).toMatchObject({ status: 503, type: 'upload_failed' });
  await until(() => openUploads(gateway.pid).length === 0);
  expect((await upload(12)).type).toBe(fitting.type);
  await traffic.flows();
  await traffic.stop();
  await meter.expectExact(gateway);
});

test("standard output on a full disk: requests go on, and the gateway's log resumes", async () => {
  const [disk, meter] = [await smallDisk(), await startMeter()];
  // Only one line comes to the test, for the address.
  const wrapper = `(until grep -s listening "$0/out"; do sleep 0.1; done) & exec "$@" >>"$0/out"`;
  const launcher = [...disk.launcher, 'sh', '-c', wrapper, disk.path];
  const gateway = await startGateway(meter.objects(), { launcher, settings: PATIENT });
  const traffic = startTraffic(meter, [gateway]);
  const written = () => readFileSync(`${disk.outside}/out`).length;
  await traffic.flows(5);
  disk.fill();
  await traffic.flows(40);
  const before = written();
  disk.free();
  await until(() => written() > before);
  await traffic.stop();
  await meter.expectExact(gateway);
  disk.fill();
  await times(30, () => gateway.chat('unknown', { model: 'p/m' }));
  expect(await gateway.stop('SIGTERM')).toBe(0);
});
