import { readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import {
  budget,
  grant,
  keyWithToken,
  MODEL,
  provider,
  providerAt,
  rule,
  tokenOf,
  toYaml,
  virtualKey,
} from '../support/resources.ts';
import { mustRun, ROOT, start, tempDir } from '../support/sandbox.ts';
import { startStandIn } from '../support/stand-in.ts';
import { until } from '../support/wait.ts';
import { asGateway, QUICKSTART, startGateway, WEIR, weir, writeTemp } from '../support/weir.ts';

const mock = provider('mock', { type: 'mock' });

describe('weir validate', () => {
  const validate = (objects) => weir(['validate', '-f', '-'], { input: toYaml(objects) });

  test('accepts the examples', async () => {
    const folders = ['-f', join(ROOT, 'crds/examples'), '-f', join(ROOT, 'crds/examples/openai')];
    expect(await weir(['validate', ...folders], { env: { OPENAI_API_KEY: 'k' } })).toEqual({
      code: 0,
      stdout: '10 resources are valid.\n',
      stderr: '',
    });
  });

  test('reports every fault with its place', async () => {
    expect(
      await validate([
        provider('a', { type: 'mock', timeot: '1s' }),
        budget('b', { target: {}, limits: [{ usd: 1 }] }),
      ]),
    ).toEqual({
      code: 1,
      stdout: '',
      stderr:
        '<stdin>:7:3: spec.timeot: Unknown field. Did you mean "timeout"?\n' +
        '<stdin>:16:7: spec.limits[0]: usd, requests and tokens need a window, such as "per: 1M". concurrent takes none.\n',
    });
  });

  test('takes a dangling reference for a typo only if the files hold that kind', async () => {
    const key = virtualKey('k', { providers: [grant('mokc')] });
    expect(await validate([mock, key])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('Did you mean "mock"?'),
    });
    expect(await validate([key])).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/^warning: .*Provider "mokc" not found/),
    });
  });
});

test.each([
  [['validate', '-f', 'absent.yaml'], 'absent.yaml: No such file or folder.'],
  [['validate', '-f', '-'], '-: No Weir resources found.'],
  [['serve', '-f', writeTemp('bad.yaml', toYaml([provider('a', {})]))], 'bad.yaml:5:1: spec.type: Missing.'],
  [
    ['serve', '--settings', writeTemp('s.yaml', 'ledger:\n  failclosed: true\n')],
    's.yaml:2:3: ledger.failclosed: Unknown field. Did you mean "failClosed"?',
  ],
  [
    ['serve', '--settings', writeTemp('s.yaml', 'requests: { forwardHeaders: [Authorization] }')],
    'Weir sets this header itself',
  ],
  [['serve', '--port', 'http'], 'Write a port from 0 to 65535'],
  [['serve', '-f', QUICKSTART, '--kubernetes'], 'cannot be used with'],
  [['operator'], 'No Kubernetes cluster is configured'],
])('weir %j fails with one clear message', async (args, message) => {
  const { code, stderr } = await weir(args, { cwd: tempDir(), env: { HOME: tempDir() } });
  expect([code, stderr.trim().split('\n')]).toEqual([1, [expect.stringContaining(message)]]);
});

test("flags come from variables, but not from a Service's link or a switch that is off", async () => {
  const files = [toYaml([mock]), toYaml(keyWithToken('app', { providers: [grant('mock')] }))].map((text) =>
    writeTemp('a.yaml', text),
  );
  const env = {
    WEIR_FILE: files.join(delimiter),
    WEIR_PORT: '0',
    WEIR_ADMIN_PORT: 'tcp://127.0.0.1:9090',
    WEIR_KUBERNETES: 'false',
    WEIR_REDIS: '',
  };
  const gateway = await asGateway(start(process.execPath, [WEIR, 'serve'], { env, cwd: tempDir() }));
  expect((await gateway.chat(tokenOf('app'), { model: 'echo' })).status).toBe(200);
  const taken = await weir(['serve', '--port', new URL(gateway.url).port], { cwd: tempDir() });
  expect(taken).toMatchObject({ code: 1, stderr: expect.stringContaining('is in use') });
});

test('what "make run" starts prints a curl that works, and offers a provider whose key is set', async () => {
  const standIn = await startStandIn();
  const env = { WEIR_PORT: '0', OPENAI_API_KEY: 'sk-from-the-environment', OPENAI_BASE_URL: standIn.url };
  const cwd = tempDir();
  const demo = start(process.execPath, [join(ROOT, 'dist/cli/demo.js')], { env, cwd });
  const [curl] = await until(() => /curl .*-d '.*'/s.exec(demo.stderr));
  const ask = async (command) =>
    JSON.parse(await mustRun('sh', ['-c', `${command} --noproxy '*'`])).choices[0].message.content;

  expect(demo.stderr).toContain('Providers: mock, openai.');
  expect(await ask(curl)).toContain('mock provider');
  expect(await ask(curl.replace('mock/echo', 'openai/gpt-4o-mini'))).toBe('Hello');
  expect(standIn.calls[0].credential).toBe(env.OPENAI_API_KEY);
  expect(demo.stdout + demo.stderr + readFileSync(join(cwd, '.weir/demo-providers.yaml'))).not.toContain(
    'sk-',
  );
});

describe('weir explain', () => {
  let standIn;
  let gateway;
  const explain = (key, model, ...more) =>
    weir([
      'explain',
      '-f',
      gateway.file,
      '--data-dir',
      gateway.dataDir,
      '--key',
      key,
      '--model',
      model,
      ...more,
    ]);

  beforeAll(async () => {
    standIn = await startStandIn();
    gateway = await startGateway([
      providerAt('p', standIn.url, { models: [MODEL, { name: 'fast', upstream: 'm' }] }),
      providerAt('q', standIn.url),
      providerAt('r', standIn.url),
      keyWithToken('app', { team: 'ml', providers: [grant('p'), grant('q')] }),
      keyWithToken('off', { active: false, providers: [] }),
      budget('ml', { target: { team: 'ml', provider: 'p' }, limits: [{ requests: 1, per: '1h' }] }),
      rule('busy', { when: 'request > 50 && params["x"] == "y"', targets: [{ provider: 'r' }] }),
      rule('gold', {
        when: 'headers["x-tier"] == "gold"',
        targets: [{ provider: 'p', model: 'fast' }],
        fallbacks: [{ provider: 'r' }, { provider: 'q' }],
      }),
    ]);
  });

  test('shows the rules, targets and Budgets, and calls nobody', async () => {
    expect(await explain('app', 'm', '--header', 'X-Tier=gold')).toEqual({
      code: 0,
      stderr: '',
      stdout: `VirtualKey: default/app, team ml
Rules:
  default/busy on m: no match
  default/gold on m: matched
Targets, in order:
  1. p/fast
     Sent as m
     Keys: p (weight 1)
     Budget "ml" (1 request per 1h for team ml, provider p): hard, 0 requests used
  2. r/m (fallback)
     refused with 403 provider_blocked: VirtualKey "app" may not use provider "r".
  3. q/m (fallback)
     Keys: q (weight 1)
Result: served by p/fast
`,
    });
    expect(standIn.calls).toEqual([]);
  });

  test('gives the very refusal that the gateway gives', async () => {
    await gateway.chat(tokenOf('app'), { model: 'p/m' });
    for (const [key, model] of [
      ['app', 'p/m'],
      ['app', 'r/m'],
      ['app', 'unheard-of'],
      ['off', 'p/m'],
    ]) {
      const { status, body } = await gateway.chat(tokenOf(key), { model });
      const { code, stdout } = await explain(key, model);
      expect([code, stdout.trim().split('\n').at(-1)]).toEqual([
        2,
        `Result: refused with ${status} ${body.type}: ${body.error.message}`,
      ]);
    }
  });
});
