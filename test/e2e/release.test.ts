// One release from install to uninstall. The tests run in order.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { INVALID } from '../support/invalid-specs.ts';
import { budget, grant, keyWithToken, tokenOf, toYaml } from '../support/resources.ts';
import { freePort, mustRun, ROOT, tempDir } from '../support/sandbox.ts';
import { COST_NANO_USD } from '../support/stand-in.ts';
import { QUICKSTART, weir } from '../support/weir.ts';
import { CHART, makeSite, patiently } from './release.ts';

// Small enough for several pods on two cores.
const SMALL = ['gateway.resources.requests.cpu=100m'];
const FIXED = [...SMALL, 'gateway.autoscaling.enabled=false'];
let site;
let notes;

beforeAll(async () => {
  site = await makeSite();
  notes = await site.deploy(SMALL);
});

const namesOf = (pods) => pods.map(({ metadata }) => metadata.name);
const askAs = (name) => site.drive('ask', { url: site.url, token: tokenOf(name) });

const logOf = async (key, host?) =>
  (await site.api(`logs?virtual_key_ids=${site.namespace}/${key}`, host)).logs;
/** Waits until a key has this many rows, and gives them. */
const logged = (key, count, host?) =>
  patiently(async () => {
    const rows = await logOf(key, host);
    return rows.length === count && rows;
  });

async function addKey(name, limits?) {
  await site.apply(
    keyWithToken(name, { providers: [grant('stand-in')] }),
    limits ? budget(name, { target: { virtualKey: name }, limits }) : [],
  );
  await site.ready(`virtualkey/${name}`, ...(limits ? [`budget/${name}`] : []));
}

describe('after helm install', () => {
  test('the example and a pod with only envFrom get an answer', async () => {
    await site.kubectl(['apply', '-f', QUICKSTART]);
    await site.ready('-f', QUICKSTART);
    const script = `const { OPENAI_BASE_URL: url, OPENAI_API_KEY: key } = process.env;
      const body = JSON.stringify({ model: 'mock/echo', messages: [{ role: 'user', content: 'Hello from a pod' }] });
      const reply = await fetch(url + '/chat/completions', { method: 'POST', headers: { authorization: 'Bearer ' + key }, body });
      console.log((await reply.json()).choices[0].message.content);`;
    await site.apply(
      site.pod('client', { command: ['node', '-e', script], envFrom: [{ secretRef: { name: 'demo' } }] }),
    );
    await patiently(async () => /Succeeded|Failed/.test((await site.get('pod', 'client')).status.phase));
    expect(await site.kubectl(['logs', 'client'])).toContain('Hello from a pod');
    expect(await site.kubectl(['get', 'budgets'])).toMatch(/^demo .*\$10 .* True/m);
  });

  test('the commands in the notes get an answer', async () => {
    const port = await freePort();
    const commands = /^kubectl .* apply .*?Hello.*?$/ms.exec(notes)[0].replace(/(?<= |1:)8080/g, port);
    const answer = await mustRun('bash', ['-ec', `trap 'kill $!' EXIT\n${commands}`], { env: site.env });
    expect(answer).toContain('"finish_reason":"stop"');
  });

  test('the commands in the notes lead to the console', async () => {
    const port = await freePort();
    const [password, forward] = /^kubectl .*data\.password.*\n.*/m.exec(notes)[0].split('\n');
    const curl = `curl -fsS --retry 5 --retry-connrefused -u "admin:$(${password})" http://127.0.0.1:${port}`;
    const script = `trap 'kill $!' EXIT\n${forward.replace(' 9090:', ` ${port}:`)}\n${curl}/\n${curl}/api/logs`;
    expect(await mustRun('bash', ['-ec', script], { env: site.env })).toMatch(/<html.*"pagination"/s);
  });

  test('a second release in the namespace is refused', async () => {
    const second = await site.tryHelm(['install', 'second', CHART, '--set', 'crds.install=false']);
    expect(second).toMatchObject({ code: 1, stderr: expect.stringContaining('ownership') });
  });

  test('a gateway may read only its snapshot, and the view role sees resources', async () => {
    await site.kubectl(['create', 'rolebinding', 'viewer', '--clusterrole=view', '--user=viewer']);
    const can = async (user, ...what) =>
      (await site.tryKubectl(['auth', 'can-i', '--as', user, ...what])).code === 0;
    const [gateway, operator] = ['gateway', 'operator'].map(
      (name) => `system:serviceaccount:${site.namespace}:weir-${name}`,
    );
    expect([
      await can(gateway, 'get', 'secret/weir-snapshot-a-0'),
      await can(gateway, 'get', 'secret/demo'),
      await can(operator, 'list', 'secrets', '--all-namespaces'),
      await can('viewer', 'list', 'budgets.weir.dev'),
      await can('viewer', 'delete', 'budgets.weir.dev'),
    ]).toEqual([true, false, false, true, false]);
  });

  test.each(INVALID)('kubectl and weir validate both refuse $name', async ({ resource, field }) => {
    const input = toYaml([resource]);
    const verdicts = await Promise.all([
      site.tryKubectl(['apply', '-f', '-'], input),
      weir(['validate', '-f', '-'], { input }),
    ]);
    for (const verdict of verdicts)
      expect(verdict).toMatchObject({ code: 1, stderr: expect.stringContaining(field) });
  });
});

test('100 streams go through a restart, an upgrade and a scale-down whole, and are charged once', async () => {
  await site.startDriver();
  await site.deploy([...FIXED, 'gateway.replicas=3']);
  await site.settled('gateway', 3);
  await addKey('streams', [
    { usd: 100, per: '30d' },
    { requests: 1_000_000, per: '30d' },
  ]);
  // Longer than the 5 s for which a stopping pod still takes requests.
  await site.drive('start', { url: site.url, token: tokenOf('streams'), clients: 100, streamMs: 12_000 });
  await patiently(async () => (await site.drive('progress')).providerCalls >= 100);

  const replacingAll = async (change) => {
    const before = namesOf(await site.pods('gateway'));
    await change();
    await patiently(async () => !namesOf(await site.pods('gateway')).some((name) => before.includes(name)));
    await site.settled('gateway', 3);
  };
  const upgraded = [...FIXED, 'settings.requests.streamKeepAlive=10s'];
  await replacingAll(() => site.kubectl(['rollout', 'restart', 'deployment/weir-gateway']));
  await replacingAll(() => site.deploy([...upgraded, 'gateway.replicas=3', 'operator.logLevel=debug']));
  await site.deploy([...upgraded, 'gateway.replicas=1']);
  await site.settled('gateway', 1);

  const { outcomes, providerCalls } = await site.drive('stop');
  process.stdout.write(`Streams through the rollouts: ${JSON.stringify(outcomes)}\n`);
  expect(outcomes).toEqual({ whole: providerCalls });
  expect(await site.limitsOf('streams')).toMatchObject([
    { unit: 'usd', used: (providerCalls * COST_NANO_USD) / 1e9, held: 0 },
    { unit: 'requests', used: providerCalls },
  ]);
});

test('spend outlasts the Redis pod', async () => {
  const before = await site.limitsOf('streams');
  await site.kubectl(['delete', 'pod', 'weir-redis-0']);
  await site.settled('redis', 1);
  expect(await patiently(() => site.limitsOf('streams'))).toEqual(before);
});

describe('the request log', () => {
  const plugin = (name) => `export default ({ line }) => ({
    name: '${name}',
    onError: 'continue',
    httpPre(ctx) { ctx.log('info', line) },
  });`;
  const TWO = [...FIXED, 'gateway.replicas=2'];

  test('shows a request on another gateway, with the lines of plugins from ConfigMaps', async () => {
    await site.kubectl(['create', 'configmap', 'mine', `--from-literal=existing.mjs=${plugin('existing')}`]);
    const plugins = [
      { module: '/etc/weir-plugins/inline.mjs', config: { line: 'from the values' } },
      { module: '../weir-plugins/existing.mjs', config: { line: 'from a ConfigMap' } },
      { module: 'weir:redact' },
    ];
    await site.deploy([
      ...TWO,
      {
        plugins: { sources: { 'inline.mjs': plugin('inline') }, existingConfigMap: 'mine' },
        settings: { plugins },
      },
    ]);
    const [one, other] = (await site.settled('gateway', 2)).map(({ status }) => status.podIP);
    await addKey('logged');
    expect(await site.drive('ask', { url: `http://${one}:8080`, token: tokenOf('logged') })).toBe('whole');

    const [{ id }] = await logged('logged', 1, other);
    const row = await site.api(`logs/${id}`, other);
    expect(row).toMatchObject({ status: 'success', provider: 'stand-in' });
    expect(row.plugin_logs).toMatchObject({
      inline: [{ level: 'info', message: 'from the values' }],
      existing: [{ level: 'info', message: 'from a ConfigMap' }],
    });
  });

  test('outlasts the PostgreSQL pod, without which gateways start and serve', async () => {
    await site.kubectl(['scale', 'statefulset/weir-postgres', '--replicas=0']);
    await site.settled('postgres', 0);
    await site.kubectl(['delete', 'pods', '-l', 'app.kubernetes.io/component=gateway']);
    await site.settled('gateway', 2);
    await patiently(async () => (await askAs('logged')) === 'whole');

    await site.kubectl(['scale', 'statefulset/weir-postgres', '--replicas=1']);
    await logged('logged', 2);
  });

  test('outlasts a crash of PostgreSQL, which then takes a new password of any characters', async () => {
    await site.patch('secret/weir-postgres', { stringData: { password: `a'b"c $$ $(PGUSER) \\%40@:/é\n` } });
    // An immediate shutdown, which leaves the next start to recover.
    await site.tryKubectl(['exec', 'weir-postgres-0', '--', 'sh', '-c', 'kill -QUIT 1']);
    await patiently(async () =>
      (await site.kubectl(['logs', 'weir-postgres-0'])).includes('automatic recovery'),
    );
    await site.kubectl(['delete', 'pods', '-l', 'app.kubernetes.io/component=gateway']);
    await site.settled('gateway', 2);
    await logged('logged', 2);
  });

  test('moves to a new volume by the commands in the manual', async () => {
    const manual = readFileSync(join(ROOT, 'docs', 'install.md'), 'utf8');
    const [before, after] = /```sh\n([^`]*pg_dump[^`]*)```/.exec(manual)[1].split(/^helm upgrade.*$/m);
    const options = { env: site.env, cwd: tempDir() };
    const follow = (commands) =>
      mustRun('bash', ['-ec', commands.replaceAll('-n weir', `-n ${site.namespace}`)], options);
    const volume = async () => (await site.get('pvc', 'weir-postgres')).metadata.uid;
    const old = await volume();
    await follow(before);
    await site.deploy(TWO);
    await site.settled('gateway', 2);
    await follow(after);
    expect(await volume()).not.toBe(old);
    await patiently(async () => (await askAs('logged')) === 'whole');
    await logged('logged', 3);
  });

  test("is each gateway's own without PostgreSQL", async () => {
    await site.deploy([...TWO, 'postgres.enabled=false']);
    const [one, other] = (await site.settled('gateway', 2)).map(({ status }) => status.podIP);
    expect(await site.drive('ask', { url: `http://${one}:8080`, token: tokenOf('logged') })).toBe('whole');
    await logged('logged', 1, one);
    expect(await logOf('logged', other)).toEqual([]);
  });
});

test('under load the HPA adds pods and later removes them, and a shared limit stays exact', async () => {
  await site.deploy([
    ...SMALL,
    ...['minReplicas=1', 'maxReplicas=3', 'behavior.scaleDown.stabilizationWindowSeconds=5'].map(
      (entry) => `gateway.autoscaling.${entry}`,
    ),
  ]);
  await site.settled('gateway', 1);
  await addKey('load', [{ requests: 500, per: '30d' }]);
  await site.drive('start', { url: site.url, token: tokenOf('load'), clients: 8, reconnect: true });

  // The limit is used up, and then raised, again and again while pods come.
  let limit = 500;
  const useUpAndRaise = async (before, step) => {
    await patiently(async () => ((await site.drive('progress')).outcomes.whole ?? 0) >= limit - before);
    expect((await site.drive('progress')).providerCalls).toBe(limit - before);
    limit += step;
    await site.patch('budget/load', { spec: { limits: [{ requests: limit, per: '30d' }] } });
  };
  const allAdmitted = async () => {
    const names = namesOf(await site.pods('gateway'));
    const logs = await Promise.all(names.map((name) => site.tryKubectl(['logs', name, '--tail=5000'])));
    return names.length === 3 && logs.every(({ stdout }) => stdout.includes('"status":200'));
  };
  const stopAtLimit = async (before) => {
    await patiently(async () => (await site.drive('progress')).outcomes.whole >= limit - before);
    const { outcomes, providerCalls } = await site.drive('stop');
    expect({ ...outcomes, request_limited: 0 }).toEqual({ whole: limit - before, request_limited: 0 });
    expect(providerCalls).toBe(limit - before);
  };
  while (!(await allAdmitted())) await useUpAndRaise(0, 500);
  await stopAtLimit(0);

  // And while they go, under a light load.
  const before = limit;
  await site.drive('start', { url: site.url, token: tokenOf('load'), clients: 4, streamMs: 2000 });
  while ((await site.pods('gateway')).length > 1) await useUpAndRaise(before, 10);
  await stopAtLimit(before);
  expect([await askAs('load'), (await site.limitsOf('load'))[0].used]).toEqual(['request_limited', limit]);
});

describe('when the operator fails', () => {
  test('the other replica takes over from a leader that is killed', async () => {
    await site.settled('operator', 2);
    await addKey('revoked');
    const leader = await site.leader();
    // A grace period would let it hand the Lease back. PID 1 cannot be stopped from inside its pod.
    const startedMs = Date.now();
    await site.patch('lease/weir-operator', { spec: { holderIdentity: `${leader.metadata.name}_killed` } });
    await site.kubectl(['delete', 'pod', leader.metadata.name, '--force', '--grace-period=0']);
    await site.patch('virtualkey/revoked', { spec: { active: false } });
    await patiently(async () => (await askAs('revoked')) === 'access_blocked');
    process.stdout.write(`An edit landed ${Date.now() - startedMs} ms after the leader was killed\n`);
    expect((await site.leader()).metadata.name).not.toBe(leader.metadata.name);
  });

  test('gateways start and serve without it, outlast a corrupt snapshot, and get it repaired', async () => {
    await site.kubectl(['scale', 'deployment/weir-operator', '--replicas=0']);
    await site.settled('operator', 0);
    await site.kubectl(['delete', 'pods', '-l', 'app.kubernetes.io/component=gateway']);
    const [gateway] = await site.settled('gateway', 1);
    await patiently(async () => (await askAs('streams')) === 'whole');

    await site.patch('configmap/weir-snapshot', { data: { 'head.json': 'corrupt' } });
    await patiently(async () =>
      (await site.kubectl(['logs', gateway.metadata.name])).includes('could not load the snapshot'),
    );
    expect(await askAs('streams')).toBe('whole');

    await site.kubectl(['scale', 'deployment/weir-operator', '--replicas=2']);
    await addKey('afterwards');
    expect(await askAs('afterwards')).toBe('whole');
  });
});

test('CRDs upgrade with the chart, and resources, spend and the log outlive an uninstall', async () => {
  const chart = join(tempDir(), 'weir');
  cpSync(CHART, chart, { recursive: true });
  const file = join(chart, 'generated', 'crds', 'budgets.yaml');
  writeFileSync(file, readFileSync(file, 'utf8').replace('The desired Budget.', 'From a later chart.'));
  await site.deploy(SMALL, chart);
  expect(JSON.stringify(await site.get('crd', 'budgets.weir.dev'))).toContain('From a later chart.');

  const spend = await site.limitsOf('load');
  await site.helm(['uninstall', 'weir', '--wait']);
  await Promise.all(
    ['gateway', 'operator', 'redis', 'postgres'].map((component) => site.settled(component, 0)),
  );
  await site.deploy(SMALL);
  expect(await patiently(() => site.limitsOf('load'))).toEqual(spend);
  await logged('logged', 3);
  expect(await askAs('streams')).toBe('whole');
});
