import { startRedis } from '../support/redis.ts';
import { tokenOf } from '../support/resources.ts';
import { cleanUp } from '../support/sandbox.ts';
import { PATIENT, startMeter, startTraffic, TOKEN } from '../support/traffic.ts';
import { gate, times, until } from '../support/wait.ts';
import { startGateway } from '../support/weir.ts';

afterEach(cleanUp);

/** A stream that has had one token, and waits. */
async function openStream(meter, gateway) {
  const release = gate();
  async function script(call) {
    call.say();
    await release.opened;
    call.say();
    call.end();
  }
  const { user, body } = meter.request('hard', { stream: true, script });
  const response = await gateway.post(tokenOf('hard'), body);
  return { user, release: release.open, text: response.text().catch(() => 'cut') };
}

async function twoReplicas(settings = {}) {
  const [redis, meter] = [await startRedis(), await startMeter()];
  const options = { redis: redis.url, settings: { ...PATIENT, ...settings } };
  const gateways = await times(2, () => startGateway(meter.objects(), options));
  const traffic = startTraffic(meter, gateways);
  await traffic.flows();
  return { redis, meter, traffic, survivor: gateways[0], victim: gateways[1] };
}

/** What the provider billed for the calls whose callers got no whole answer. */
function unanswered(meter, traffic, ...users) {
  const cut = traffic.replies.filter(({ outcome }) => outcome !== 'ok').map(({ user }) => user);
  const all = new Set([...cut, ...users]);
  return (key) => meter.billed((bill) => bill.key === key && all.has(bill.user)).nanoUsd;
}

test('stopped mid-stream: it refuses new requests, finishes its streams, settles and exits', async () => {
  const { meter, traffic, survivor, victim } = await twoReplicas();
  const stream = await openStream(meter, victim);
  victim.signal('SIGTERM');
  await traffic.sees('gateway_shutting_down', 1);
  stream.release();
  expect(await stream.text).toMatch(new RegExp(`${TOKEN}.*${TOKEN}.*\\[DONE\\]`, 's'));
  await traffic.stop('gateway_shutting_down', 'cut');
  expect([await victim.exited, victim.stderr, victim.logs().at(-1).msg]).toEqual([0, '', 'stopped']);
  await meter.expectExact(survivor);
});

test('stopped with a stream open at the deadline: it gets an error event, and is charged', async () => {
  const meter = await startMeter();
  const gateway = await startGateway(meter.objects(), {
    settings: { ...PATIENT, shutdown: { timeout: '100ms' } },
  });
  const stream = await openStream(meter, gateway);
  gateway.signal('SIGTERM');
  expect(await stream.text).toMatch(/"gateway_shutting_down".*\n\n$/);
  expect(await gateway.exited).toBe(0);
  await meter.expectExact(await startGateway(meter.objects(), { dataDir: gateway.dataDir }));
});

test('stopped while Redis is frozen: it waits to deliver its charges', async () => {
  const { redis, meter, traffic, survivor, victim } = await twoReplicas({ ledger: { timeout: '2s' } });
  const stream = await openStream(meter, victim);
  redis.process.signal('SIGSTOP');
  await traffic.sees('ledger_unavailable', 1, ['hard']);
  stream.release();
  expect(await stream.text).toContain('[DONE]');
  await traffic.stop('ledger_unavailable');
  victim.signal('SIGTERM');
  await until(() => fetch(`${victim.url}/health`).then(() => false, Boolean));
  redis.process.signal('SIGCONT');
  expect(await victim.exited).toBe(0);
  await meter.expectExact(survivor);
});

test('killed mid-stream: only its open calls go uncharged, and only its holds expire', async () => {
  const { meter, traffic, survivor, victim } = await twoReplicas({
    ledger: { ...PATIENT.ledger, holdLifetime: '4s' },
  });
  // The older hold is the survivor's, so once the victim's has expired, it has outlived its lifetime.
  const [kept, lost] = [await openStream(meter, survivor), await openStream(meter, victim)];
  await victim.stop('SIGKILL');
  expect(await lost.text).toBe('cut');
  await traffic.flows();
  await traffic.stop('cut');
  await until(async () => (await meter.ledger(survivor, 'hard')).held[2] === 1);
  kept.release();
  expect(await kept.text).toContain('[DONE]');
  await meter.expectNear(survivor, unanswered(meter, traffic, lost.user));
});

test('frozen for longer than its holds last: it settles each call once when it wakes', async () => {
  const { meter, traffic, survivor, victim } = await twoReplicas({
    ledger: { ...PATIENT.ledger, holdLifetime: '1s' },
  });
  const stream = await openStream(meter, victim);
  victim.signal('SIGSTOP');
  await until(async () => (await meter.ledger(survivor, 'hard')).held[2] === 0);
  victim.signal('SIGCONT');
  stream.release();
  expect(await stream.text).toContain('[DONE]');
  await traffic.flows();
  await traffic.stop();
  await meter.expectExact(survivor);
});

test('the embedded ledger, killed three times, has every answered call once and no hold', async () => {
  const meter = await startMeter();
  const current = [await startGateway(meter.objects(), { settings: PATIENT })];
  const { dataDir } = current[0];
  const traffic = startTraffic(meter, current);
  const open = [];
  for (let round = 0; round < 3; round++) {
    await traffic.flows();
    open.push((await openStream(meter, current[0])).user);
    await current[0].stop('SIGKILL');
    current[0] = await startGateway(meter.objects(), { dataDir, settings: PATIENT });
  }
  await traffic.flows();
  await traffic.stop('cut');
  await meter.expectNear(current[0], unanswered(meter, traffic, ...open));
});
