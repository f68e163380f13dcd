import { startControlPlane } from '../../support/control-plane.ts';
import { install } from '../../support/installation.ts';
import { grant, provider, virtualKey } from '../../support/resources.ts';
import { freePort, ROOT } from '../../support/sandbox.ts';
import { RELEASES } from '../releases.ts';
import { lost } from './lost.ts';
import { metricsIn } from './metrics.ts';

let cluster;
let current;

/** The routes and metrics of an operator that has minted a token, and the entries of that Secret. */
async function surfaceOf(build, namespace) {
  const [site, port] = [await install(cluster, namespace), await freePort()];
  await site.startOperator({ build, args: ['--admin-port', port] });
  await site.apply([provider('mock', { type: 'mock' }), virtualKey('app', { providers: [grant('mock')] })]);
  await site.ready('virtualkey/app');
  const get = (path) => fetch(`http://127.0.0.1:${port}${path}`);
  return [
    ...(await Promise.all(['/health', '/ready'].map(async (path) => `${path} ${(await get(path)).status}`))),
    ...metricsIn(await (await get('/metrics')).text()),
    ...Object.keys(await site.secretData('secret/app')).map((name) => `a minted Secret has ${name}`),
  ];
}

beforeAll(async () => {
  cluster = await startControlPlane();
  current = await surfaceOf(ROOT, 'current');
}, 180_000);

test.each(RELEASES)(
  "of $name, this build keeps the operator's routes, metrics and Secret entries",
  async ({ name, build }) => {
    const released = await surfaceOf(build, `release-${name}`);
    expect(lost(released, current, 'weir_operator_resources has kind')).toEqual([]);
  },
);
