// One helm upgrade, from the latest release's chart and image to this tree's. The tests run in order.
import { join } from 'node:path';
import { budget, grant, virtualKey } from '../support/resources.ts';
import { COST_NANO_USD } from '../support/stand-in.ts';
import { imageValues, makeSite, patiently } from './release.ts';

const { WEIR_E2E_RELEASE, WEIR_E2E_RELEASE_IMAGE, WEIR_E2E_IMAGE } = process.env;
if (!WEIR_E2E_RELEASE) throw new Error('Run this test with "make e2e", which builds the release.');

const REPLICAS = 2;
const CLIENTS = 50;
const VALUES = [
  'gateway.resources.requests.cpu=100m',
  'gateway.autoscaling.enabled=false',
  `gateway.replicas=${REPLICAS}`,
];
let site;
let token;
let before;
let traffic;

const ask = (asToken = token) => site.drive('ask', { url: site.url, token: asToken });
const providerCalls = async () => (await site.drive('progress')).providerCalls;

/** Waits until only this image runs, with no pod still stopping, and gives the gateways. */
const allRun = (image) =>
  patiently(async () => {
    const gateways = await site.settled('gateway', REPLICAS);
    const pods = [...gateways, ...(await site.settled('operator', 2))];
    return pods.every(({ spec }) => spec.containers[0].image === image) && gateways;
  });

beforeAll(async () => {
  site = await makeSite();
  await site.deploy(
    [...VALUES, { image: imageValues(WEIR_E2E_RELEASE_IMAGE) }],
    join(WEIR_E2E_RELEASE, 'charts', 'weir'),
  );
  await allRun(WEIR_E2E_RELEASE_IMAGE);
  await site.startDriver();
  await site.apply(
    virtualKey('app', { providers: [grant('stand-in')] }),
    budget('app', {
      target: { virtualKey: 'app' },
      limits: [
        { usd: 100, per: '30d' },
        { requests: 1_000_000, per: '30d' },
      ],
    }),
  );
  await site.ready('virtualkey/app', 'budget/app');
  token = await site.secret('app', 'token');
  expect(await ask()).toBe('whole');
  before = { limits: await site.limitsOf('app'), secret: await site.get('secret', 'app') };
});

test('no stream is cut or refused while Helm rolls the gateways and the operator together', async () => {
  // Longer than the 5 s for which a stopping pod still takes requests.
  await site.drive('start', { url: site.url, token, clients: CLIENTS, streamMs: 12_000 });
  await patiently(async () => (await providerCalls()) >= CLIENTS);
  for (const pod of await site.pods('gateway'))
    expect(await site.metricOf(pod, 'weir_active_requests')).toBeGreaterThan(0);

  await site.deploy(VALUES);
  await allRun(WEIR_E2E_IMAGE);
  const callsSoFar = await providerCalls();
  await patiently(async () => (await providerCalls()) >= callsSoFar + CLIENTS);

  traffic = await site.drive('stop');
  process.stdout.write(`Streams through the upgrade: ${JSON.stringify(traffic.outcomes)}\n`);
  expect(traffic.outcomes).toEqual({ whole: traffic.providerCalls });
});

test('every call before, during and after it is charged once, in the same window, and logged', async () => {
  const calls = 1 + traffic.providerCalls;
  const [usd, requests] = before.limits;
  expect(await site.limitsOf('app')).toEqual([
    { ...usd, used: (calls * COST_NANO_USD) / 1e9, held: 0 },
    { ...requests, used: calls, held: 0 },
  ]);
  const logged = async () => (await site.api('logs?status=success')).stats.total_requests;
  await patiently(async () => (await logged()) >= calls);
  expect(await logged()).toBe(calls);
});

test('the new operator mints and publishes, and keeps the token that the old one minted', async () => {
  await site.apply(virtualKey('later', { providers: [grant('stand-in')] }));
  await site.ready('virtualkey/later');
  expect([await ask(await site.secret('later', 'token')), await ask()]).toEqual(['whole', 'whole']);
  expect(await site.get('secret', 'app')).toMatchObject({
    data: before.secret.data,
    metadata: { uid: before.secret.metadata.uid, annotations: before.secret.metadata.annotations },
  });

  await site.patch('virtualkey/app', { spec: { active: false } });
  await patiently(async () => (await ask()) === 'access_blocked');
});
