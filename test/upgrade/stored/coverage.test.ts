import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../support/sandbox.ts';
import { CLUSTER_CASES } from './cluster.ts';
import { GATEWAY_CASES } from './gateway-cases.ts';

/** Formats that no release has written yet. Each gets its case when a release joins releases.txt. */
const UNRELEASED = [
  'Model catalog',
  "Each key's lists of owners, and its shares of collections",
  'Alerts, sent and waiting',
  'Daily totals',
  'Daily totals not yet written',
  'Paces of admin logins, and the device cookie',
];

test('every format in "Stored formats" has a case, and every case a format', () => {
  const page = readFileSync(join(ROOT, 'docs', 'architecture.md'), 'utf8');
  const [table] = /(^\|.*\n)+/m.exec(page.split(/^#+ Stored formats$/m)[1]);
  const [_heading, _rule, ...rows] = table.trim().split('\n');
  const covered = new Set([...GATEWAY_CASES, ...CLUSTER_CASES].map(({ format }) => format));
  expect(rows.map((row) => row.split('|')[1].trim()).sort()).toEqual([...covered, ...UNRELEASED].sort());
});
