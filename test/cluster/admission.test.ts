import { join } from 'node:path';
import { startControlPlane } from '../support/control-plane.ts';
import { INVALID, VALID } from '../support/invalid-specs.ts';
import { toYaml } from '../support/resources.ts';
import { ROOT } from '../support/sandbox.ts';
import { until } from '../support/wait.ts';
import { weir } from '../support/weir.ts';

let cluster;
beforeAll(async () => {
  cluster = await startControlPlane();
}, 180_000);

test.each(INVALID)('kubectl apply refuses $name', async ({ resource, field }) => {
  const { code, stderr } = await cluster.tryKubectl(
    ['apply', '--dry-run=server', '-f', '-'],
    toYaml([resource]),
  );
  expect(code).toBe(1);
  expect(stderr).toContain(field);
});

test('what kubectl accepts and prints back, weir validate accepts too', async () => {
  await cluster.createNamespace('elsewhere');
  await cluster.kubectl(['-n', 'elsewhere', 'apply', '-f', '-'], toYaml(VALID));
  await cluster.kubectl(['-n', 'elsewhere', 'apply', '-R', '-f', join(ROOT, 'crds', 'examples')]);
  for (const format of ['yaml', 'json']) {
    const input = await cluster.kubectl([
      '-n',
      'elsewhere',
      'get',
      'weir,secrets',
      '-o',
      format,
      '--show-managed-fields',
    ]);
    expect(await weir(['validate', '-f', '-'], { input })).toEqual({
      code: 0,
      stdout: '15 resources are valid.\n',
      stderr: '',
    });
  }
});

test('kubectl explain describes a field', async () => {
  const text = await until(() => cluster.kubectl(['explain', 'budget.spec.limits.per']));
  expect(text).toContain('The window, from 30s to 1Y.');
});
