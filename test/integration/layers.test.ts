import { cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { ROOT, run, tempDir } from '../support/sandbox.ts';

const LAYERS = [
  'cli',
  'gateway/admin',
  'gateway/server',
  'gateway/features/cache',
  'gateway/observe',
  'gateway/request',
  'gateway/config',
  'gateway/providers',
  'gateway/protocols',
  'gateway/ledger',
  'gateway/stores',
  'gateway/base',
  'clients',
  'crds',
];
const FEATURE = 'gateway/features/cache';
const FORMS = [
  (path) => `export { thing } from '${path}';`,
  (path) => `import type { Thing } from '${path}';\nexport type Other = Thing;`,
  (path) => `export const load = () => import('${path}');`,
];

const pairs = LAYERS.flatMap((from, row) =>
  LAYERS.filter((to) => to !== from).map((to) => ({
    from,
    to: `${to}/thing.ts`,
    allowed:
      LAYERS.indexOf(to) > row && to !== FEATURE && !(from === 'gateway/ledger' && to === 'gateway/stores'),
  })),
);
const CASES = [
  ...pairs,
  { from: 'gateway/request/route', to: 'gateway/observe/thing.ts', allowed: false },
  { from: 'gateway/server', to: 'gateway/gateway.ts', allowed: false },
  { from: 'operator', to: 'gateway/base/thing.ts', allowed: false },
  { from: 'operator', to: 'clients/thing.ts', allowed: true },
  { from: FEATURE, to: 'gateway/features/mcp/thing.ts', allowed: false },
  { from: FEATURE, to: `${FEATURE}/deep/thing.ts`, allowed: true },
  { from: `${FEATURE}/deep`, to: 'gateway/features/mcp/thing.ts', allowed: false },
  { from: `${FEATURE}/deep`, to: `${FEATURE}/thing.ts`, allowed: true },
  { from: `${FEATURE}/deep`, to: 'gateway/request/thing.ts', allowed: true },
];

test('the linter refuses each import that goes up a layer or into a feature, and no other', async () => {
  const folder = tempDir();
  for (const name of ['biome.json', '.gitignore']) cpSync(join(ROOT, name), join(folder, name));
  const planted = CASES.flatMap(({ from, to, allowed }, index) =>
    FORMS.map((write, form) => {
      const file = `${from}/planted-${index}-${form}.ts`;
      mkdirSync(dirname(join(folder, file)), { recursive: true });
      writeFileSync(join(folder, file), write(relative(from, to).replace(/^(?!\.)/, './')));
      return { file, to, allowed };
    }),
  );
  const { stdout } = await run(
    join(ROOT, 'node_modules/.bin/biome'),
    ['lint', '--reporter=github', '--max-diagnostics=none'],
    { cwd: folder },
  );
  const refused = new Set(
    [...stdout.matchAll(/noRestrictedImports,file=([^,]+)/g)].map(([, file]) =>
      relative(folder, resolve(folder, file)),
    ),
  );
  expect(planted.filter(({ file, allowed }) => refused.has(file) === allowed)).toEqual([]);
});

test('gateway/ has one loose file, and each of its folders is a layer that the linter knows', () => {
  const layers = LAYERS.filter((layer) => layer.startsWith('gateway/')).map((layer) => layer.split('/')[1]);
  expect(readdirSync(join(ROOT, 'gateway')).sort()).toEqual([...layers, 'gateway.ts'].sort());
});

test.each(readdirSync(join(ROOT, 'gateway/features')))('gateway.ts only imports and registers %s', (name) => {
  const lines = readFileSync(join(ROOT, 'gateway/gateway.ts'), 'utf8').split('\n');
  expect(
    lines.filter((line) => line.includes(`/features/${name}/`) || line.includes(`${name}Feature`)),
  ).toEqual([
    `import { ${name}Feature } from './features/${name}/${name}.ts';`,
    expect.stringMatching(/^ {2}features\.register\(.*\);$/),
  ]);
});
