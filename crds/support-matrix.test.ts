import { readFileSync } from 'node:fs';
import { PROVIDERS_PAGE, withSupportMatrix } from './support-matrix.ts';

test('the support matrix is what "make generate" writes', () => {
  const page = readFileSync(PROVIDERS_PAGE, 'utf8');
  const stale = page.replace(/^\| `groq` .*\n/m, '');
  expect(stale).not.toBe(page);
  expect(withSupportMatrix(stale)).toBe(page);
});
