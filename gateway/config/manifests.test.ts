import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseAllDocuments, stringify } from 'yaml';
import { ROOT, tempDir } from '../../test/support/sandbox.ts';
import { compileManifests } from './compile-manifests.ts';
import { Manifests } from './manifests.ts';

const CLEAN = readFileSync(join(ROOT, 'crds/examples/openai/openai.yaml'), 'utf8');
const objects = parseAllDocuments(CLEAN).map((document) => document.toJS());

function read(files, env = { OPENAI_API_KEY: 'sk-canary' }) {
  const folder = tempDir();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(join(folder, name, '..'), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  const { compiled, errors, warnings } = compileManifests(new Manifests({ paths: [folder], env }));
  const short = (lines) => lines.map((line) => line.replaceAll(`${folder}/`, ''));
  return {
    config: compiled.snapshot.config,
    credentials: compiled.snapshot.secrets.credentials,
    errors: short(errors),
    warnings: short(warnings),
  };
}

const utf16 = (text) => Buffer.from(text, 'utf16le');
const asKubectlPrints = (object) => ({
  ...object,
  metadata: {
    ...object.metadata,
    namespace: 'default',
    uid: 'u',
    resourceVersion: '1',
    generation: 2,
    creationTimestamp: '2026-01-01T00:00:00Z',
    managedFields: [{}],
  },
  ...(object.spec && { status: { conditions: [] } }),
});

test.each([
  ['a byte-order mark', `\ufeff${CLEAN}`],
  ['files with byte-order marks joined by cat', CLEAN.replaceAll('---\n', '---\n\ufeff')],
  ['UTF-16', utf16(`\ufeff${CLEAN}`)],
  ['big-endian UTF-16', utf16(`\ufeff${CLEAN}`).swap16()],
  ['UTF-16 without a mark', utf16(CLEAN)],
  ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
  [
    'empty documents and comments',
    `---\n# nothing\n---\n${CLEAN.replaceAll('---\n', '--- # é\n\n---\n')}\n---\n...\n`,
  ],
  [
    'a List',
    stringify({ apiVersion: 'v1', kind: 'List', items: objects, metadata: { resourceVersion: '' } }),
  ],
  ['what kubectl get adds', objects.map((object) => stringify(asKubectlPrints(object))).join('---\n')],
  ['JSON with tabs', JSON.stringify({ kind: 'List', items: objects }, null, '\t')],
  ['fields left empty', CLEAN.replace('  team: ml\n', '  team: ml\n  expiresAt:\n  active: yes\n')],
  [
    'anchors and merges',
    CLEAN.replace(
      '- { name: fast, upstream: gpt-4o-mini }',
      '- { <<: &fast { name: fast }, upstream: gpt-4o-mini }',
    ),
  ],
])('a file with %s reads like a clean one', (_name, content) => {
  const clean = read({ 'a.yaml': CLEAN });
  expect(clean).toMatchObject({ errors: [], credentials: [{ value: 'sk-canary' }] });
  expect(read({ 'a.yaml': content })).toEqual(clean);
});

test.each([
  ['retries:', 'retrys:', 'a.yaml:15:3: spec.retrys: Unknown field. Did you mean "retries"?'],
  ['type: openai', 'type: OpenAI', 'mcp, mock. Did you mean "openai"?'],
  ['usd: 500', 'usd: $500', 'a.yaml:46:9: spec.limits[0].usd: Write a number, without quotes or units.'],
  ['per: 1M', 'per: monthly', 'a.yaml:46:19: spec.limits[0].per: Write a window from 30s to 1Y'],
  ['  models: ["*"]\n', '', 'a.yaml:23:1: spec.models: Missing. The models that this key serves'],
  ['models: ["*"]', 'models: [*]', 'a.yaml:26:12: Not valid YAML. Put * in quotes: "*".'],
  ['  team: ml', '\tteam: ml', 'a.yaml:33:1: Not valid YAML. Indent with spaces, not tabs.'],
  ['  team: ml', '  team: ml\n  team: ai', 'a.yaml:34:3: Not valid YAML. This field appears twice.'],
  ['kind: Budget', 'kind: Budgets', 'a.yaml:40:1: kind: Unknown kind. Did you mean "Budget"?'],
  ['kind: Secret', 'kind: secret', 'a.yaml:3:1: kind: Unknown kind. Did you mean "Secret"?'],
  [
    'weir.dev/v1alpha1\nkind: Budget',
    'weir.dev/v1\nkind: Budget',
    'a.yaml:39:1: apiVersion: Write weir.dev/v1alpha1.',
  ],
  ['name: checkout', 'name: Check_out', 'a.yaml:31:3: metadata.name: Write a Kubernetes name'],
  [
    'name: checkout',
    'name: checkout\n  namespce: a',
    'a.yaml:32:3: metadata.namespce: Unknown field. Did you mean "namespace"?',
  ],
  [
    'name: checkout',
    'name: checkout\n  namespace: a',
    "a.yaml:32:3: metadata.namespace: A VirtualKey counts only in Weir's namespace",
  ],
  ['budget_used', 'budget', 'a.yaml:56:3: spec.when: line 1, column 22: Unknown variable "budget".'],
  [
    '${OPENAI_API_KEY}',
    '${UNSET}',
    'a.yaml:7:3: stringData.apiKey: The environment variable UNSET is not set.',
  ],
  [
    'stringData:\n  apiKey: ${OPENAI_API_KEY}',
    'data:\n  apiKey: sk-canary',
    'a.yaml:7:3: data.apiKey: Write base64 under data',
  ],
  ['${OPENAI_API_KEY}', '*sk-canary', 'a.yaml:7:11: Not valid YAML.'],
  ['${OPENAI_API_KEY}', '!sk-canary', 'a.yaml:7:11: Not valid YAML. Put text that starts with ! in quotes.'],
  ['${OPENAI_API_KEY}', '"sk-canary" sk-canary', 'a.yaml:7:23: Not valid YAML.'],
])('%j written as %j is reported with its place, and no secret', (from, to, message) => {
  const { errors } = read({ 'a.yaml': CLEAN.replaceAll(from, () => to) });
  expect(errors).toEqual([expect.stringContaining(message)]);
  expect(errors.join()).not.toContain('canary');
});

test('a fault inside a List has its own line', () => {
  const items = [
    objects[1],
    { ...objects[1], metadata: { name: 'second' }, spec: { type: 'mock', timeot: '1s' } },
  ];
  const text = stringify({ kind: 'List', items });
  const line = text.split('\n').findIndex((candidate) => candidate.includes('timeot')) + 1;
  expect(read({ 'a.yaml': text }).errors).toEqual([
    `a.yaml:${line}:7: spec.timeot: Unknown field. Did you mean "timeout"?`,
  ]);
});

test('a legacy code page is refused, with the line', () => {
  expect(read({ 'a.yaml': Buffer.from(`\n# caf\xe9\n${CLEAN}`, 'latin1') }).errors).toEqual([
    'a.yaml:2: This is not UTF-8 or UTF-16 text. Save the file as UTF-8.',
  ]);
});

test('a resource in two files is refused, naming both', () => {
  expect(read({ 'a.yaml': CLEAN, 'b.yml': stringify(objects[1]) }).errors).toEqual([
    'b.yml:4:3: metadata.name: Provider "openai" is also at a.yaml:9:1. Rename or remove one.',
  ]);
});

test("a folder's other files are ignored, and other kinds are skipped with a warning", () => {
  const other = 'apiVersion: apps/v1\nkind: Deployment\nmetadata: { name: app }\n';
  expect(
    read({ 'a.yaml': CLEAN, '.a.yaml': '{', 'a.yaml~': '{', 'old/a.yaml': '{', 'app.yaml': other }),
  ).toMatchObject({
    errors: [],
    warnings: ['app.yaml:2:1: kind: Skipped: Weir reads no Deployment.'],
  });
});

test('a variable is filled in as plain text, and $${ stays literal', () => {
  const text = CLEAN.replace('apiKey: ${OPENAI_API_KEY}', () => 'apiKey: ${KEY}-$${KEY}');
  expect(read({ 'a.yaml': text }, { KEY: '$& #: ${KEY}' }).credentials).toMatchObject([
    { value: '$& #: ${KEY}-${KEY}' },
  ]);
});

test('an unquoted time stays a time', () => {
  const { config } = read({
    'a.yaml': CLEAN.replace('  team: ml\n', '  expiresAt: 2030-01-01T09:00:00+09:00\n'),
  });
  expect(config.virtualKeys[0].expiresAtMs).toBe(Date.parse('2030-01-01T00:00:00Z'));
});
