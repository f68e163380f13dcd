import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/** The strings in a build's gateway that match `pattern` whole. The console's bundle is left out. */
export function stringsIn(build, pattern) {
  const files = globSync(join(build, 'dist', 'gateway', '**', '*.js')).filter(
    (file) => !file.includes('/assets/'),
  );
  const quoted = new RegExp(`(?<=')${pattern.source}(?=')`, 'g');
  return [...new Set(files.flatMap((file) => readFileSync(file, 'utf8').match(quoted) ?? []))];
}
