import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { config, imported } from '../support/bifrost/imported.ts';
import { ENV, expectBehaviour, fixture, stage, VERSIONS } from '../support/bifrost/scenarios.ts';
import { tempDir } from '../support/sandbox.ts';
import { serve, weir, writeTemp } from '../support/weir.ts';

const importFile = (file, args = [], options = {}) => weir(['import', 'bifrost', file, ...args], options);

test.each(VERSIONS)('a %s file is served as Bifrost served it, without a cluster', async (version) => {
  const staged = await stage(version);
  const settings = join(tempDir(), 'settings.yaml');
  const { stdout, stderr } = await importFile(staged.file, ['--local', '--write-settings', settings], {
    env: ENV,
  });
  for (const value of Object.values(ENV)) expect(stdout + stderr).not.toContain(value);
  expect(stderr).not.toMatch(/sk-bf-|-credential|-password/);

  const manifests = writeTemp('weir.yaml', stdout);
  const [validated, gateway] = await Promise.all([
    weir(['validate', '-f', manifests], { env: ENV }),
    serve(['-f', manifests], { env: ENV, settings: parse(readFileSync(settings, 'utf8')) }),
  ]);
  expect(validated).toMatchObject({ code: 0, stderr: '' });
  await expectBehaviour(staged, gateway);
});

test('a settings file is replaced only on request, and a refusal prints no manifests', async () => {
  const settings = writeTemp('settings.yaml', 'mine');
  const args = ['--write-settings', settings];
  expect(await importFile(fixture('v1.4'), args)).toEqual({
    code: 1,
    stdout: '',
    stderr: `${settings}: It exists. Pass --overwrite to replace it.\n`,
  });
  expect(readFileSync(settings, 'utf8')).toBe('mine');

  const text = readFileSync(fixture('v1.4'), 'utf8');
  const { stdout } = await importFile('-', [...args, '--overwrite'], { input: text });
  expect(stdout).toBe(imported(text).manifests);
  expect(parse(readFileSync(settings, 'utf8'))).toEqual({
    version: 1,
    requests: { maxBodyMegabytes: 20 },
    compat: { convertTextToChat: true },
    requestLog: { content: true },
    mcp: { maxDepth: 4 },
  });
});

test("the v1.5 file's client block and cache become settings", () => {
  const { settings, notes } = imported(readFileSync(fixture('v1.5')));
  expect(settings).toEqual({
    version: 1,
    requests: { requiredHeaders: ['x-app'], forwardHeaders: ['x-trace'] },
    compat: { convertTextToChat: true, convertChatToResponses: true, dropParams: true },
    async: { resultLifetime: '10m' },
    requestLog: { content: false, retention: '14d' },
    metrics: { dimensions: ['region'] },
    cache: {
      enabled: true,
      ttl: '90m',
      semantic: { model: 'openai/text-embedding-3-small', threshold: 0.9, maxMessages: 5 },
    },
  });
  const lacking = [...notes.matchAll(/virtual_keys\[(\d)\]: It may not use openai\/text-embedding/g)];
  expect(lacking.map(([, index]) => Number(index))).toEqual([1, 2, 3, 6]);
  expect(notes).toContain('plugins[0].config.cache_by_model: ');
  expect(notes).toContain('providers.in_house: Renamed. Clients must now ask for "in-house/<model>".');
});

describe('reading the file', () => {
  const text = JSON.stringify(config({ virtual_keys: [{ id: 'a', name: 'Zoë 東京' }] }), null, '\t');

  test.each([
    ['a byte-order mark', Buffer.from(`\ufeff${text}`)],
    ['CRLF', Buffer.from(text.replaceAll('\n', '\r\n'))],
    ['UTF-16', Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['UTF-16 without a mark', Buffer.from(text, 'utf16le')],
    ['big-endian UTF-16', Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
  ])('%s reads the same', (_name, bytes) => {
    expect(imported(bytes).manifests).toBe(imported(text).manifests);
  });

  test.each([
    ['{\r\n  "a": 1,\r\n}', '2:9: Not valid JSON. Remove the comma'],
    ['{\n  "a": 1\n  "b": 2 }', '3:3: Not valid JSON. Write "," or "}"'],
    ['{ "value": sk-bf-unquoted }', /1:12: Not valid JSON. Write a value here. Text needs [a-z ]+\.$/],
    ['{ // why\n}', '1:3: Not valid JSON. JSON has no comments'],
    ['{ "a": "C:\\data" }', '1:11: Not valid JSON. Write a backslash'],
    ['{ "a": [1', '1:10: Not valid JSON. The file ends too early'],
    ['{ "a": 1, "a": 2 }', '1:11: Not valid JSON. This field appears twice'],
    ['{} {}', '1:4: Not valid JSON. Remove what follows'],
    [Buffer.from('{\n"a": "é"}', 'latin1'), '2: This is not UTF-8'],
    ['{\n "client": { "log_retention_days": "7" } }', '2:14: client.log_retention_days: Write a number'],
  ])('%j is refused with its place', (content, message) => {
    expect(() => imported(content)).toThrow(message);
  });

  test('names are read in any case, and unknown ones are listed', () => {
    const keys = [{ id: 'a', Is_Active: false, colour: 'red', team_id: null }];
    const { specs, notes } = imported(config({ virtual_keys: keys }, { novelty: false }));
    expect(specs('VirtualKey')).toEqual([{ active: false, providers: [] }]);
    expect(notes).toContain('governance.virtual_keys[0].colour: The import does not know this field.');
    expect(notes).toContain('\n  novelty: The import does not know this field.');
  });
});

describe('generations', () => {
  const file = (grant = {}, models = [], rest = {}) => ({
    providers: { openai: { keys: [{ id: 'main', value: 'env.KEY', models }] } },
    governance: { virtual_keys: [{ id: 'a', provider_configs: [{ provider: 'openai', ...grant }] }] },
    ...rest,
  });

  test.each([
    ['version 1', file({}, [], { version: 1 }), {}, ['*']],
    ['version 2', file({}, [], { version: 2 }), {}, []],
    ['the flag for v1.4', file({ key_ids: [] }), { emptyLists: 'all' }, ['*']],
    ['the flag for v1.5', file({ allowed_keys: ['main'] }), { emptyLists: 'none' }, []],
    ['allowed_keys', file({ allowed_keys: [] }), {}, ['*']],
    ['enable_litellm_fallbacks', file({}, [], { client: { enable_litellm_fallbacks: false } }), {}, ['*']],
    ['key_ids', file({ key_ids: [] }), {}, []],
  ])('%s settles what an empty list means', (_name, input, choices, list) => {
    const { specs } = imported(input, choices);
    expect(specs('ProviderKey')[0].models).toEqual(list);
    expect(specs('VirtualKey')[0].providers).toEqual([{ name: 'openai', models: list, keys: list }]);
  });

  test('a file that does not say is refused, with the fields and the flag', () => {
    expect(() => imported(file())).toThrow(
      /--empty-lists all[\s\S]*keys\[0\]\.models: [\s\S]*\.allowed_models: [\s\S]*\.key_ids: /,
    );
  });

  test('an old field beside a wildcard does not open the empty lists', () => {
    expect(() => imported(file({ allowed_keys: ['main'] }, ['*']))).toThrow('--empty-lists');
  });

  test('a file without empty lists need not say', () => {
    const { providers } = file({}, ['gpt-4o']);
    expect(imported({ providers }).specs('ProviderKey')[0].models).toEqual(['gpt-4o']);
  });

  test('the flag may not contradict the file', () => {
    expect(() => imported(config(), { emptyLists: 'all' })).toThrow('version: This says');
  });
});
