import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readSettings } from '../../gateway/config/settings.ts';
import { ROOT, tempDir } from '../support/sandbox.ts';
import { weir, writeTemp } from '../support/weir.ts';

const pages = readdirSync(join(ROOT, 'docs')).map((name) => readFileSync(join(ROOT, 'docs', name), 'utf8'));
const blocks = (language) =>
  pages.flatMap((page) =>
    [...page.matchAll(new RegExp(`\`\`\`${language}\n([^]*?)\`\`\``, 'g'))].map(([, text]) => text),
  );

test('the manifests in the docs are valid', async () => {
  const input = blocks('yaml')
    .filter((text) => text.startsWith('apiVersion'))
    .join('---\n');
  expect(await weir(['validate', '-f', '-'], { input })).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^\d+ resources are valid/),
  });
});

test('the settings that the docs call defaults are the defaults', () => {
  const documented = readSettings(
    writeTemp(
      'settings.yaml',
      blocks('yaml').find((text) => text.startsWith('version')),
    ),
  );
  // The delay's default depends on the mode, so the command supplies it.
  expect({ ...documented, shutdown: { timeout: documented.shutdown.timeout } }).toEqual(
    readSettings(undefined),
  );
});

test('the weir explain transcript is what it prints', async () => {
  const [command, ...output] = blocks('console')
    .find((text) => text.startsWith('$ weir explain'))
    .split('\n');
  const { stdout } = await weir([...command.split(' ').slice(2), '--data-dir', tempDir()], { cwd: ROOT });
  expect(stdout).toBe(output.join('\n'));
});
