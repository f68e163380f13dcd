import { join } from 'node:path';
import { toYaml } from './resources.ts';
import { ROOT, start } from './sandbox.ts';
import { until } from './wait.ts';
import { programOf, serve, withLogs } from './weir.ts';

/** Weir in one namespace of a test cluster. Its programs run under the RBAC that `rolesFrom` ships and no more. */
export async function install(
  cluster,
  namespace,
  { redis = undefined, tenancy = false, rolesFrom = ROOT } = {},
) {
  const kubectl = (args, input?) => cluster.kubectl(['-n', namespace, ...args], input);
  const common = ['--namespace', namespace, ...(redis ? ['--redis', redis] : [])];
  await cluster.createNamespace(namespace);
  async function applyRoles(build) {
    for (const file of ['namespaced.yaml', ...(tenancy ? ['tenancy.yaml'] : [])])
      await kubectl(['apply', '-f', join(build, 'operator', 'rbac', file)]);
  }
  await applyRoles(rolesFrom);
  if (tenancy) {
    await kubectl([
      'create',
      'clusterrolebinding',
      namespace,
      '--clusterrole=weir-tenancy',
      `--serviceaccount=${namespace}:weir-operator`,
    ]);
  }
  /** `ref` is `kind/name`, or `namespace:kind/name`. */
  const locate = (ref) => (ref.includes(':') ? ['-n', ...ref.split(':')] : ['-n', namespace, ref]);

  const site = {
    kubectl,
    applyRoles,
    apply: (objects) =>
      cluster.kubectl(
        ['apply', '-f', '-'],
        toYaml(objects.flat(9).map((object) => ({ ...object, metadata: { namespace, ...object.metadata } }))),
      ),
    get: async (ref) => JSON.parse(await cluster.kubectl(['get', ...locate(ref), '-o', 'json'])),
    patch: (ref, patch) =>
      cluster.kubectl(['patch', ...locate(ref), '--type=merge', '-p', JSON.stringify(patch)]),
    ready: (...refs) =>
      Promise.all(
        refs.map((ref) =>
          cluster.kubectl(['wait', '--for=condition=Ready', '--timeout=40s', ...locate(ref)]),
        ),
      ),
    /** Waits until a condition of the current generation has this reason, and gives it. */
    condition: (ref, type, reason) =>
      until(async () => {
        const { metadata, status } = await site.get(ref);
        return status.conditions.find(
          (found) =>
            found.type === type &&
            found.reason === reason &&
            found.observedGeneration === metadata.generation,
        );
      }, 40_000),
    async secretData(ref) {
      const { data } = await site.get(ref);
      return Object.fromEntries(Object.entries(data).map(([name, value]) => [name, atob(value)]));
    },
    writes: () => cluster.writesBy(namespace),
    async startOperator({ port = undefined, args = [], awaited = 'watching', build = ROOT } = {}) {
      const env = { KUBECONFIG: await cluster.kubeconfigFor(namespace, 'weir-operator', port) };
      const operator = withLogs(
        start(
          process.execPath,
          [programOf(build), 'operator', ...common, ...(tenancy ? ['--tenancy'] : []), ...args],
          {
            env,
          },
        ),
      );
      await operator.logged(awaited);
      return operator;
    },
    async startGateway({ port = undefined, loaded = true, build = ROOT, settings = {}, args = [] } = {}) {
      const env = { KUBECONFIG: await cluster.kubeconfigFor(namespace, 'weir-gateway', port) };
      const gateway = await serve(['--kubernetes', ...common, ...args], { env, build, settings });
      if (loaded) await gateway.logged('configuration loaded');
      return gateway;
    },
  };
  return site;
}
