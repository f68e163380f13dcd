import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { namespace as namespaceObject, providerAt, toYaml } from '../support/resources.ts';
import { mustRun, onCleanup, ROOT, run, tempDir } from '../support/sandbox.ts';
import { until } from '../support/wait.ts';

export const CHART = join(ROOT, 'charts', 'weir');

const {
  WEIR_E2E_KUBECONFIG,
  WEIR_E2E_IMAGE = '',
  WEIR_E2E_REDIS_IMAGE,
  WEIR_E2E_POSTGRES_IMAGE,
} = process.env;
if (!WEIR_E2E_KUBECONFIG) throw new Error('Run these tests with "make e2e".');

export const imageValues = (image) => {
  const [, repository, tag] = /^(.*):([^:]*)$/.exec(image);
  return { repository, tag };
};

/** Polls slowly: each look starts kubectl, which competes with the cluster for the machine. */
export const patiently = (check, timeoutMs = 240_000) =>
  until(async () => (await check().catch(() => false)) || sleep(1000), timeoutMs);

/** A new namespace at the restricted Pod Security level, with tools for a release in it. */
export async function makeSite() {
  const namespace = `weir-e2e-${randomBytes(3).toString('hex')}`;
  const home = tempDir();
  const env = {
    KUBECONFIG: WEIR_E2E_KUBECONFIG,
    KUBECACHEDIR: home,
    HELM_CACHE_HOME: home,
    HELM_CONFIG_HOME: home,
  };
  const kubectl = (args, input?) => mustRun('kubectl', ['-n', namespace, ...args], { env, input });
  const baseValues = {
    image: imageValues(WEIR_E2E_IMAGE),
    ...(WEIR_E2E_REDIS_IMAGE && { redis: { image: imageValues(WEIR_E2E_REDIS_IMAGE) } }),
    ...(WEIR_E2E_POSTGRES_IMAGE && { postgres: { image: imageValues(WEIR_E2E_POSTGRES_IMAGE) } }),
  };

  const site = {
    namespace,
    env,
    kubectl,
    url: `http://weir.${namespace}.svc:8080`,
    tryKubectl: (args, input?) => run('kubectl', ['-n', namespace, ...args], { env, input }),
    tryHelm: (args, input?) => run('helm', ['-n', namespace, ...args], { env, input }),
    helm: (args, input?) => mustRun('helm', ['-n', namespace, ...args], { env, input }),
    /** Installs or upgrades, with `--set` entries and objects of values. */
    deploy: (settings, chart = CHART) =>
      site.helm(
        [
          'upgrade',
          '--install',
          'weir',
          chart,
          '--wait',
          '--timeout=4m',
          '-f',
          '-',
          ...settings.flatMap((entry) =>
            typeof entry === 'string' ? ['--set', entry] : ['--set-json', JSON.stringify(entry)],
          ),
        ],
        JSON.stringify(baseValues),
      ),
    apply: (...objects) => kubectl(['apply', '-f', '-'], toYaml(objects)),
    get: async (...args) => JSON.parse(await kubectl(['get', ...args, '-o', 'json'])),
    patch: (ref, patch) => kubectl(['patch', ref, '--type=merge', '-p', JSON.stringify(patch)]),
    ready: (...refs) => kubectl(['wait', '--for=condition=Ready', '--timeout=90s', ...refs]),
    secret: async (name, key) => atob((await site.get('secret', name)).data[key]),
    /** Those that are terminating included. */
    pods: async (component) =>
      (await site.get('pods', '-l', `app.kubernetes.io/component=${component}`)).items,
    /** Waits until exactly this many pods are left, all ready, and gives them. */
    settled: (component, count) =>
      patiently(async () => {
        const pods = await site.pods(component);
        const ready = pods.filter(
          ({ metadata, status }) => !metadata.deletionTimestamp && status.containerStatuses[0].ready,
        );
        return pods.length === count && ready.length === count && pods;
      }),
    /** A pod that runs Node from Weir's image. */
    pod: (name, container, spec = {}) => ({
      apiVersion: 'v1',
      kind: 'Pod',
      metadata: { name, labels: { app: name } },
      spec: {
        restartPolicy: 'Never',
        terminationGracePeriodSeconds: 0,
        securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
        containers: [
          {
            name,
            image: WEIR_E2E_IMAGE,
            securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ['ALL'] } },
            ...container,
          },
        ],
        ...spec,
      },
    }),
    /** One of the commands in pods/driver.ts. */
    drive: async (command, args = {}) =>
      JSON.parse(
        await kubectl(
          ['create', '--raw', `/api/v1/namespaces/${namespace}/pods/driver:8080/proxy/${command}`, '-f', '-'],
          JSON.stringify(args),
        ),
      ),
    /** Starts the driver, and makes it the Provider "stand-in". */
    async startDriver() {
      const metadata = { name: 'driver' };
      const data = { 'driver.mts': readFileSync(new URL('pods/driver.ts', import.meta.url), 'utf8') };
      const container = {
        command: ['node', '/driver/driver.mts'],
        volumeMounts: [{ name: 'driver', mountPath: '/driver' }],
        readinessProbe: { tcpSocket: { port: 8080 }, periodSeconds: 1, timeoutSeconds: 10 },
        resources: { requests: { cpu: '200m' } },
      };
      await site.apply(
        { apiVersion: 'v1', kind: 'ConfigMap', metadata, data },
        {
          apiVersion: 'v1',
          kind: 'Service',
          metadata,
          spec: { selector: { app: 'driver' }, ports: [{ port: 8080 }] },
        },
        site.pod('driver', container, { volumes: [{ name: 'driver', configMap: metadata }] }),
        providerAt('stand-in', 'http://driver:8080/v1'),
      );
      await site.ready('pod/driver', 'providerkey/stand-in');
    },
    async api(path, host = 'weir-gateway-admin') {
      const authorization = `Basic ${btoa(`admin:${await site.secret('weir-admin', 'password')}`)}`;
      return JSON.parse(
        await site.drive('get', { url: `http://${host}:9090/api/${path}`, headers: { authorization } }),
      );
    },
    limitsOf: async (budget) =>
      (await site.api('budgets')).budgets.find(({ name }) => name === budget).limits,
    async metricOf({ status }, name) {
      const text = await site.drive('get', { url: `http://${status.podIP}:9090/metrics` });
      return Number(new RegExp(`^${name} (.*)`, 'm').exec(text)[1]);
    },
    async leader() {
      const { holderIdentity } = (await site.get('lease', 'weir-operator')).spec;
      return site.get('pod', holderIdentity.split('_')[0]);
    },
  };

  if ((await kubectl(['get', 'crd', 'budgets.weir.dev', '--ignore-not-found'])) !== '')
    throw new Error("This cluster already has Weir's CRDs. The tests would delete them, so use another.");
  await site.apply(namespaceObject(namespace, { 'pod-security.kubernetes.io/enforce': 'restricted' }));
  site.remove = async () => {
    await site.tryHelm(['uninstall', 'weir']);
    // A gateway's grace period is longer than jest waits.
    await kubectl(['delete', 'pods', '--all', '--grace-period=1', '--wait=false']);
    await kubectl(['delete', 'namespace', namespace, '--ignore-not-found']);
    await kubectl(['delete', '-f', join(ROOT, 'crds', 'definitions'), '--ignore-not-found']);
  };
  onCleanup(site.remove);
  return site;
}
