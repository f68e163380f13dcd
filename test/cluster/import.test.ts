import { delimiter } from 'node:path';
import { ENV, expectBehaviour, stage, VERSIONS } from '../support/bifrost/scenarios.ts';
import { startControlPlane } from '../support/control-plane.ts';
import { install } from '../support/installation.ts';
import { startRedis } from '../support/redis.ts';
import { mustRun, tempDir } from '../support/sandbox.ts';
import { weir } from '../support/weir.ts';

let cluster;
let redis;

beforeAll(async () => {
  [cluster, redis] = await Promise.all([startControlPlane(), startRedis()]);
}, 180_000);

test.each(VERSIONS)(
  'a %s file is accepted by the API server, and served as Bifrost served it',
  async (version) => {
    const namespace = version.replace('.', '-');
    const site = await install(cluster, namespace, { redis: redis.url });
    const staged = await stage(version);
    const { stdout, stderr } = await weir(['import', 'bifrost', staged.file, '--namespace', namespace]);

    // The commands are run as the user would paste them.
    await site.kubectl(['create', 'serviceaccount', 'user']);
    await site.kubectl(['create', 'role', 'user', '--verb=create', '--resource=secrets']);
    await site.kubectl([
      'create',
      'rolebinding',
      'user',
      '--role=user',
      `--serviceaccount=${namespace}:user`,
    ]);
    const env = {
      ...ENV,
      PATH: [process.env.WEIR_TEST_CONTROL_PLANE, process.env.PATH].join(delimiter),
      KUBECONFIG: await cluster.kubeconfigFor(namespace, 'user'),
      KUBECACHEDIR: tempDir(),
    };
    await mustRun('sh', ['-ec', stderr.slice(stderr.indexOf('kubectl create'))], { env });
    await cluster.kubectl(['apply', '-f', '-'], stdout);

    await site.startOperator();
    const gateway = await site.startGateway();
    await site.kubectl(['wait', '--for=condition=Ready', '--timeout=60s', 'weir', '--all']);
    await expectBehaviour(staged, gateway);
  },
  120_000,
);
