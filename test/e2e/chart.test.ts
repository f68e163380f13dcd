import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { parse, parseAllDocuments } from 'yaml';
import { toYaml } from '../support/resources.ts';
import { CHART, makeSite } from './release.ts';

let site;
beforeAll(async () => {
  site = await makeSite();
});

const template = (values) => site.tryHelm(['template', 'weir', CHART, '-f', '-'], JSON.stringify(values));

async function render(values = {}) {
  const { stdout, stderr } = await template(values);
  expect(stderr).toBe('');
  const objects = parseAllDocuments(stdout)
    .map((document) => document.toJS())
    .filter(Boolean);
  const find = (kind, name) =>
    objects.find((object) => object.kind === kind && object.metadata.name === name);
  return { objects, find, gateway: find('Deployment', 'weir-gateway') };
}

test('the chart passes lint, and renders the same each time, with no Secret', async () => {
  await site.helm(['lint', '--strict', CHART]);
  expect(await template({})).toEqual(await template({}));
  expect((await render()).objects.map(({ kind }) => kind)).not.toContain('Secret');
});

test('replicas are left to the HPA, and the grace period covers the drain', async () => {
  const summary = ({ gateway: { spec } }) => [
    spec.replicas,
    spec.template.spec.terminationGracePeriodSeconds,
  ];
  expect(summary(await render())).toEqual([undefined, 620]);
  const values = {
    gateway: { autoscaling: { enabled: false } },
    settings: { shutdown: { delay: '1500ms', timeout: '1h' } },
  };
  expect(summary(await render(values))).toEqual([2, 3617]);
});

test.each([
  [{ gateway: { replica: 3 } }, 'replica'],
  [{ settings: { requests: { maxBodyMegabyte: 1 } } }, 'maxBodyMegabyte'],
  [{ settings: { shutdown: { timeout: '10' } } }, 'timeout'],
  [{ redis: { external: { url: 'redis://:password@host' } } }, 'url'],
  [{ redis: { external: { url: 'redis://host', existingSecret: 's' } } }, 'not both'],
  [{ gateway: { autoscaling: { cpuPercent: 0 } } }, 'requestsInFlight'],
  [{ ingress: { enabled: true } }, 'ingress.hosts'],
  [{ redis: { external: { url: 'redis+sentinel://host/m?sentinelPassword=x' } } }, 'url'],
  [{ gateway: { resources: null } }, 'requests.cpu'],
  [{ networkPolicy: { enabled: true }, serviceMonitor: { enabled: true } }, 'networkPolicy.admins'],
  [{ postgres: { enable: false } }, 'enable'],
  [{ postgres: { external: { url: 'postgres://user:password@host/db' } } }, 'url'],
  [{ postgres: { external: { url: 'postgres://host/db?password=x' } } }, 'postgres.existingSecret'],
  [{ postgres: { external: { url: 'postgres://host/db', existingSecret: 's' } } }, 'not both'],
  [{ postgres: { enabled: false, external: { existingSecret: 's' } } }, 'postgres.enabled'],
  [{ plugins: { sources: { 'lib/a.mjs': '' } } }, 'lib/a.mjs'],
  [
    { plugins: { sources: { 'a.mjs': '' } }, settings: { plugins: [{ module: 'a.mjs' }] } },
    '/etc/weir/a.mjs',
  ],
  [{ settings: { plugins: [{ module: '/etc/weir-plugins/a.mjs' }] } }, 'nothing mounts'],
])('the values %j are refused', async (values, named) => {
  expect(await template(values)).toMatchObject({ code: 1, stderr: expect.stringContaining(named) });
});

test('with an external Redis, none is run and no password is generated for one', async () => {
  const { objects, find, gateway } = await render({ redis: { external: { existingSecret: 'mine' } } });
  expect(objects.filter(({ metadata }) => metadata.name.includes('redis'))).toEqual([]);
  expect(gateway.spec.template.spec.containers[0].env[0]).toEqual({
    name: 'WEIR_REDIS',
    valueFrom: { secretKeyRef: { name: 'mine', key: 'url' } },
  });
  expect(find('Deployment', 'weir-operator').spec.template.spec.initContainers[0].args.slice(2)).toEqual([
    'weir-admin',
    'weir-postgres',
  ]);
});

const fromSecret = (name, key) => ({ valueFrom: { secretKeyRef: { name, key } } });

test.each([
  [{ enabled: false }, []],
  [{ external: { existingSecret: 'mine' } }, [{ name: 'WEIR_POSTGRES', ...fromSecret('mine', 'url') }]],
  [
    { external: { url: 'postgres://me@host/db?sslmode=verify-full' }, existingSecret: 'mine' },
    [
      { name: 'WEIR_POSTGRES', value: 'postgres://me@host/db?sslmode=verify-full' },
      { name: 'PGPASSWORD', ...fromSecret('mine', 'password') },
    ],
  ],
])('with postgres: %j, none is run and no password is generated for one', async (postgres, env) => {
  const { objects, gateway } = await render({ postgres, networkPolicy: { enabled: true } });
  expect(JSON.stringify(objects)).not.toContain('weir-postgres');
  expect(
    gateway.spec.template.spec.containers[0].env.filter(({ name }) => /POSTGRES|^PG/.test(name)),
  ).toEqual(env);
});

test('only gateways may reach PostgreSQL', async () => {
  const { find } = await render({ networkPolicy: { enabled: true } });
  const [postgres, gateway] = [find('StatefulSet', 'weir-postgres'), find('Deployment', 'weir-gateway')];
  expect(find('NetworkPolicy', 'weir-postgres').spec).toEqual({
    podSelector: postgres.spec.selector,
    policyTypes: ['Ingress'],
    ingress: [{ ports: [{ port: 'postgres' }], from: [{ podSelector: gateway.spec.selector }] }],
  });
});

test("a plugin's text arrives as it is, and a change of it rolls only the gateways", async () => {
  const text = '  // {{ .Values }} <é>\n\texport default () => ({});\n\n';
  const [before, after] = [
    await render({ plugins: { sources: { 'a.mjs': '' } } }),
    await render({ plugins: { sources: { 'a.mjs': text } } }),
  ];
  expect(after.find('ConfigMap', 'weir-plugin-sources').data).toEqual({ 'a.mjs': text });
  const changed = after.objects.filter((object, index) => !isDeepStrictEqual(object, before.objects[index]));
  expect(changed.map(({ kind }) => kind).sort()).toEqual(['ConfigMap', 'Deployment']);
  expect(after.gateway.spec.template).not.toEqual(before.gateway.spec.template);
});

test('a plugin may come from the image or from a volume', async () => {
  const plugins = ['/app/mine.mjs', '/etc/weir-plugins/package/index.mjs'].map((module) => ({ module }));
  const gateway = { volumeMounts: [{ name: 'mine', mountPath: '/etc/weir-plugins' }] };
  expect(await template({ gateway, settings: { plugins } })).toMatchObject({ code: 0, stderr: '' });
});

test("the dashboard is the chart's file, and the alerts are narrowed to the release", async () => {
  const { find } = await render({
    grafanaDashboard: { enabled: true },
    prometheusRule: { enabled: true, labels: { release: 'prometheus' } },
  });
  const read = (path) => readFileSync(join(CHART, path), 'utf8');
  expect(find('ConfigMap', 'weir-dashboard')).toMatchObject({
    metadata: { labels: { grafana_dashboard: '1' } },
    data: { 'weir.json': read('generated/dashboard.json') },
  });
  expect(find('PrometheusRule', 'weir')).toMatchObject({
    metadata: { labels: { release: 'prometheus' } },
    spec: parse(read('files/alerts.yaml').replaceAll('namespace=~".*"', `namespace="${site.namespace}"`)),
  });
});

test('the API server accepts every option', async () => {
  const pod = {
    podLabels: { a: 'b' },
    podAnnotations: { a: 'b' },
    nodeSelector: { a: 'b' },
    tolerations: [{ operator: 'Exists' }],
    priorityClassName: 'high',
  };
  const program = {
    ...pod,
    serviceAccount: { annotations: { 'eks.amazonaws.com/role-arn': 'arn:aws:iam::1:role/r' } },
    env: [{ name: 'A', value: 'b' }],
    volumes: [{ name: 'ca', secret: { secretName: 'ca' } }],
    volumeMounts: [{ name: 'ca', mountPath: '/ca' }],
    podDisruptionBudget: { maxUnavailable: '25%' },
  };
  const { objects, find } = await render({
    tenancy: true,
    image: { digest: `sha256:${'a'.repeat(64)}` },
    imagePullSecrets: [{ name: 'pull' }],
    gateway: { ...program, autoscaling: { requestsInFlight: 200 } },
    operator: program,
    redis: { ...pod, persistence: { enabled: false } },
    postgres: { ...pod, existingSecret: 'mine', persistence: { storageClass: 'fast' } },
    plugins: { sources: { 'a.mjs': '' }, existingConfigMap: 'mine' },
    grafanaDashboard: { enabled: true, annotations: { grafana_folder: 'Weir' } },
    service: { type: 'LoadBalancer', port: 80 },
    ingress: { enabled: true, className: 'c', hosts: ['*.example.com'], tlsSecret: 'tls' },
    networkPolicy: { enabled: true, admins: [{ namespaceSelector: {} }] },
    httpRoute: { enabled: true, parentRefs: [{ name: 'edge' }] },
    serviceMonitor: { enabled: true, labels: { release: 'prometheus' } },
  });
  // Their CRDs are other projects'.
  const foreign = [find('HTTPRoute', 'weir-gateway'), find('ServiceMonitor', 'weir')];
  expect(foreign).toMatchObject([
    { spec: { rules: [{ backendRefs: [{ name: 'weir', port: 80 }] }] } },
    { metadata: { labels: { release: 'prometheus' } }, spec: { endpoints: [{ port: 'admin' }] } },
  ]);
  await site.kubectl(['label', 'namespace', site.namespace, 'pod-security.kubernetes.io/warn=restricted']);
  const builtIn = toYaml(objects.filter((object) => !foreign.includes(object)));
  expect(await site.tryKubectl(['apply', '--dry-run=server', '-f', '-'], builtIn)).toMatchObject({
    code: 0,
    stderr: '',
  });
  expect(find('Deployment', 'weir-operator').spec.template.spec.containers[0].args).toContain('--tenancy');
});
