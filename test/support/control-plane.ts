import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { makeCertificate } from './certificate.ts';
import { namespace, toYaml } from './resources.ts';
import { freePort, mustRun, ROOT, run, start, tempDir } from './sandbox.ts';
import { until } from './wait.ts';

const ADMIN_TOKEN = 'test-admin';
const AUDIT_POLICY = {
  apiVersion: 'audit.k8s.io/v1',
  kind: 'Policy',
  omitStages: ['RequestReceived'],
  rules: [
    {
      level: 'Metadata',
      userGroups: ['system:serviceaccounts'],
      verbs: ['create', 'update', 'patch', 'delete'],
    },
  ],
};

/** etcd, kube-apiserver with RBAC, and kube-controller-manager on loopback, with the CRDs of one build installed. */
export async function startControlPlane({ crdsFrom = ROOT } = {}) {
  const bin = process.env.WEIR_TEST_CONTROL_PLANE;
  if (!bin)
    throw new Error(
      'Run these tests with "make test-operator" or "make test-upgrade", which build the control plane.',
    );
  const folder = tempDir();
  const file = (name, content) => {
    writeFileSync(join(folder, name), content);
    return join(folder, name);
  };
  const flags = (values) => Object.entries(values).map(([name, value]) => `--${name}=${value}`);
  const { cert, key } = await makeCertificate();
  const [etcdPort, peerPort, port] = [await freePort(), await freePort(), await freePort()];
  const [etcdUrl, peerUrl] = [`http://127.0.0.1:${etcdPort}`, `http://127.0.0.1:${peerPort}`];
  const auditLog = join(folder, 'audit.log');

  let configs = 0;
  const kubeconfig = (token, serverPort = port) =>
    file(
      `kubeconfig-${configs++}`,
      stringify({
        apiVersion: 'v1',
        kind: 'Config',
        clusters: [
          {
            name: 'test',
            cluster: { server: `https://127.0.0.1:${serverPort}`, 'certificate-authority': cert },
          },
        ],
        users: [{ name: 'test', user: { token } }],
        contexts: [{ name: 'test', context: { cluster: 'test', user: 'test' } }],
        'current-context': 'test',
      }),
    );
  const adminConfig = kubeconfig(ADMIN_TOKEN);
  const kubectlArgs = (args) => [
    join(bin, 'kubectl'),
    ['--kubeconfig', adminConfig, '--cache-dir', join(folder, 'cache'), ...args],
  ];
  const kubectl = (args, input?) => mustRun(...kubectlArgs(args), { input });

  const etcd = start(
    join(bin, 'etcd'),
    flags({
      'data-dir': join(folder, 'etcd'),
      'listen-client-urls': etcdUrl,
      'advertise-client-urls': etcdUrl,
      'listen-peer-urls': peerUrl,
      'initial-advertise-peer-urls': peerUrl,
      'initial-cluster': `default=${peerUrl}`,
      'unsafe-no-fsync': true,
      'log-level': 'error',
    }),
  );
  const apiFlags = flags({
    'etcd-servers': etcdUrl,
    'bind-address': '127.0.0.1',
    'advertise-address': '127.0.0.1',
    'endpoint-reconciler-type': 'none',
    'secure-port': port,
    'tls-cert-file': cert,
    'tls-private-key-file': key,
    'authorization-mode': 'RBAC',
    'enable-admission-plugins': 'OwnerReferencesPermissionEnforcement',
    'token-auth-file': file('tokens.csv', `${ADMIN_TOKEN},admin,admin,system:masters\n`),
    'service-account-issuer': 'https://127.0.0.1',
    'service-account-key-file': key,
    'service-account-signing-key-file': key,
    'service-cluster-ip-range': '10.96.0.0/24',
    'audit-policy-file': file('audit.yaml', stringify(AUDIT_POLICY)),
    'audit-log-path': auditLog,
  });

  const cluster = {
    port,
    kubectl,
    apiServer: undefined,
    tryKubectl: (args, input?) => run(...kubectlArgs(args), { input }),
    async startApiServer() {
      const server = start(join(bin, 'kube-apiserver'), apiFlags);
      cluster.apiServer = server;
      await until(async () => !server.alive || (await kubectl(['get', '--raw', '/readyz'])) === 'ok', 90_000);
      if (!server.alive) throw new Error(`${etcd.stderr}\n${server.stderr}`);
    },
    /** A kubeconfig for a service account, optionally through another port. */
    kubeconfigFor: async (inNamespace, account, serverPort?) =>
      kubeconfig((await kubectl(['-n', inNamespace, 'create', 'token', account])).trim(), serverPort),
    /** Every write that the service accounts of a namespace have attempted, from the audit log. */
    writesBy: (inNamespace) =>
      (existsSync(auditLog) ? readFileSync(auditLog, 'utf8') : '')
        .split('\n')
        .filter((line) => line.endsWith('}'))
        .map((line) => JSON.parse(line))
        .filter(({ user }) => user.username.startsWith(`system:serviceaccount:${inNamespace}:`))
        .map(({ verb, objectRef }) => `${verb} ${objectRef.resource}/${objectRef.name ?? ''}`),
    createNamespace: (name, labels?) => kubectl(['apply', '-f', '-'], toYaml([namespace(name, labels)])),
    async applyCrds(build) {
      await kubectl(['apply', '-f', join(build, 'crds', 'definitions')]);
      await until(() => kubectl(['wait', '--for=condition=Established', 'crd', '--all']));
    },
  };
  await cluster.startApiServer();
  await cluster.applyCrds(crdsFrom);
  // Started last, so that its garbage collector finds Weir's kinds at once.
  start(
    join(bin, 'kube-controller-manager'),
    flags({
      kubeconfig: adminConfig,
      controllers: 'garbagecollector,namespace',
      'leader-elect': false,
      'secure-port': 0,
    }),
  );
  return cluster;
}
