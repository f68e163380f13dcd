import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { CatalogFile } from '../../crds/catalog/schema.ts';

export type Credit = NonNullable<CatalogFile['sources']>[number];

const run = (command: string, args: string[], cwd: string) =>
  execFileSync(command, args, {
    cwd,
    encoding: 'utf8',
    maxBuffer: 2 ** 28,
    stdio: ['ignore', 'pipe', 'inherit'],
  });

export const readJson = <T>(path: string): T => JSON.parse(readFileSync(path, 'utf8'));

/** The newest versions, with their dependencies and without running their scripts. */
export function installFromNpm(folder: string, names: string[]): void {
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'package.json'), '{"type": "module"}');
  const wanted = names.map((name) => `${name}@latest`);
  run(
    'npm',
    ['install', '--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error', ...wanted],
    folder,
  );
}

/** For a package of which only data files are read. */
export function unpackFromNpm(folder: string, name: string): string {
  const into = join(folder, name.replace(/\W/g, '_'));
  mkdirSync(into, { recursive: true });
  const archive = run('npm', ['pack', '--silent', `${name}@latest`], into).trim();
  run('tar', ['-xzf', archive, '--strip-components=1'], into);
  return into;
}

export function creditOf(id: string, packageFolder: string): Credit {
  const { name, version, license } = readJson<{ name: string; version: string; license: string }>(
    join(packageFolder, 'package.json'),
  );
  return { id, package: name, version, licence: license };
}

/** One file of the newest wheel. */
export function readFromPypi(
  folder: string,
  name: string,
  member: string,
): { text: string; version: string } {
  run('python3', ['-m', 'pip', 'download', '--quiet', '--no-deps', '--only-binary=:all:', name], folder);
  const wheel =
    readdirSync(folder).find((file) => file.startsWith(`${name}-`) && file.endsWith('.whl')) ?? '';
  const unzip =
    'import sys, zipfile; sys.stdout.buffer.write(zipfile.ZipFile(sys.argv[1]).read(sys.argv[2]))';
  return { text: run('python3', ['-c', unzip, wheel, member], folder), version: wheel.split('-')[1] ?? '' };
}
