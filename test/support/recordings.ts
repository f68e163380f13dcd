import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './sandbox.ts';

const FOLDER = process.env.WEIR_TEST_RECORDINGS ?? join(ROOT, '..', 'shared', 'recordings');

/** Recorded provider traffic, which is not ours to ship. Empty, with one line said, where it is absent. */
export function readRecordings(protocol) {
  const folder = join(FOLDER, protocol);
  const names = existsSync(folder) ? readdirSync(folder).filter((name) => name.endsWith('.json')) : [];
  if (names.length === 0) {
    const message = `No recordings in ${folder}; set WEIR_TEST_RECORDINGS to replay them.`;
    if (process.env.WEIR_TEST_REQUIRE_RECORDINGS) throw new Error(message);
    process.stderr.write(`Skipped: ${message}\n`);
  }
  return names.map((name) => ({
    name: name.replace('.json', ''),
    ...JSON.parse(readFileSync(join(folder, name), 'utf8')),
  }));
}
