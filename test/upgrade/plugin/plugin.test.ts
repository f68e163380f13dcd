import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { grant, keyWithToken, providerAt, tokenOf } from '../../support/resources.ts';
import { ROOT, run, tempDir } from '../../support/sandbox.ts';
import { delta, OPENING, startStandIn } from '../../support/stand-in.ts';
import { MESSAGES, startGateway } from '../../support/weir.ts';
import { RELEASES } from '../releases.ts';

const PLUGIN = fileURLToPath(new URL('released-plugin.ts', import.meta.url));
const BUILDS = [...RELEASES, { name: 'this tree', build: ROOT }];
const packageOf = (build) => JSON.parse(readFileSync(join(build, 'package.json'), 'utf8'));

/** Checks `source` in a project that has each build installed, under the given name, with only what it ships. */
async function typeErrorsIn(source, installed) {
  const cwd = tempDir();
  for (const [name, build] of Object.entries(installed)) {
    const [folder, manifest] = [join(cwd, 'node_modules', name), packageOf(build)];
    for (const file of manifest.files) cpSync(join(build, file), join(folder, file), { recursive: true });
    // TypeScript reads only one of two packages that have the same name and version.
    writeFileSync(join(folder, 'package.json'), JSON.stringify({ ...manifest, name }));
  }
  writeFileSync(join(cwd, 'source.mts'), source);
  const flags = ['--noEmit', '--strict', '--module', 'nodenext', '--target', 'es2024'];
  const { code, stdout, stderr } = await run(
    join(ROOT, 'node_modules', '.bin', 'tsc'),
    [...flags, 'source.mts'],
    { cwd },
  );
  return code === 0 ? '' : `tsc exited with ${code}:\n${stdout}${stderr}`;
}

test.each(RELEASES)('every type that $name exports is still exported, with its fields', async ({ build }) => {
  const declarations = readFileSync(join(build, packageOf(build).exports['./plugin'].types), 'utf8');
  const names = [...declarations.matchAll(/^export (?:interface|type) (\w+)/gm)].map(([, name]) => name);
  expect(names).toContain('Plugin');
  const source = [
    "import type * as Released from 'released/plugin';",
    "import type * as Current from 'current/plugin';",
    ...names.map(
      (name) =>
        `export const fieldOf${name} = (field: keyof Released.${name}): keyof Current.${name} => field;`,
    ),
    'export const plugin = (factory: Released.PluginFactory): Current.PluginFactory => factory;',
  ];
  expect(await typeErrorsIn(source.join('\n'), { released: build, current: ROOT })).toBe('');
});

describe.each(BUILDS)("on $name, the first release's plugin", ({ build }) => {
  let standIn;
  let gateway;

  beforeAll(async () => {
    standIn = await startStandIn();
    gateway = await startGateway(
      [
        providerAt('p', standIn.url),
        keyWithToken('app', { team: 'ml', customer: 'acme', providers: [grant('p')] }),
      ],
      { build, settings: { plugins: [{ module: PLUGIN, config: { word: 'all' } }] } },
    );
  });
  beforeEach(() => {
    standIn.handle = (call) => call.answer();
  });

  const chat = (id, body = {}) =>
    gateway.chat(
      tokenOf('app'),
      { model: 'p/m', ...body },
      { headers: { 'x-request-id': id, 'x-shop': 'Oslo' } },
    );
  const saying = (content) => ({ messages: [{ role: 'user', content }] });
  const notesOf = async (id) => (await gateway.rowOf(id)).plugin_logs.released.map(({ message }) => message);
  const streaming = (words) => (call) => {
    call.write(OPENING + words.map(delta).join(''));
    call.finish();
  };

  test('type-checks', async () => {
    expect(await typeErrorsIn(readFileSync(PLUGIN, 'utf8'), { 'weir-gateway': build })).toBe('');
  });

  test('sees and edits a request and its reply', async () => {
    const { status, headers, body } = await chat('whole');
    expect(standIn.calls.at(-1).body.messages[0].content).toBe('Hi all!');
    expect([status, body.choices[0].message.content]).toEqual([201, 'Hello there, again']);
    expect([headers['x-shop'], headers['x-bifrost-provider'], headers['x-bifrost-cost']]).toEqual([
      'Oslo',
      undefined,
      undefined,
    ]);
    expect((await notesOf('whole')).map((note) => JSON.parse(note))).toEqual([
      ['httpPre', 'whole', 'default', 'app', 'ml', 'acme', 'POST', '/v1/chat/completions'],
      ['modelPre', 'chat_completion', 'p', 'm', 0, false],
      ['modelPost', 'p', 'm', [10, 5, 0.00002]],
      ['httpPost', 200, 'whole'],
    ]);
  });

  test("sees a provider's error", async () => {
    standIn.handle = (call) => call.fail(400);
    expect((await chat('failed')).status).toBe(400);
    expect(await notesOf('failed')).toContain('["modelPost","p","m",[400,"stand_in","stand-in 400"]]');
  });

  test('edits, drops and refuses the events of a stream', async () => {
    standIn.handle = streaming(['Hello', ' secret', '.']);
    expect(await chat('stream', { stream: true })).toMatchObject({
      content: 'Hello in a chunk.',
      done: true,
    });
    const request = { model: 'p/m', messages: MESSAGES, max_tokens: 10, stream: true };
    expect((await gateway.send(tokenOf('app'), '/v1/messages', request)).text).toContain(
      'Hello in content_block_delta',
    );

    standIn.handle = streaming(['forbidden']);
    const { text } = await chat('cut', { stream: true });
    expect([text.includes('Refused midway'), text.includes('forbidden')]).toEqual([true, false]);
  });

  test('answers, refuses and falls back without the provider', async () => {
    standIn.calls.length = 0;
    expect(await chat('a', saying('refuse early'))).toMatchObject({
      status: 451,
      body: { error: { message: 'Refused early' } },
    });
    expect(await chat('b', saying('answer early'))).toMatchObject({
      status: 202,
      headers: { 'x-answered': 'early' },
      body: { early: true },
    });
    expect((await chat('c', { model: 'p/canned' })).body).toEqual({ canned: true });
    expect((await chat('d', { model: 'p/barred' })).status).toBe(403);
    expect(standIn.calls).toEqual([]);
    expect((await chat('fallback', { model: 'p/barred', fallbacks: ['p/m'] })).status).toBe(201);
    expect(await notesOf('fallback')).toContain('["modelPre","chat_completion","p","m",1,false]');
  });
});
