import { readFileSync } from 'node:fs';
import { REFERENCE_PAGE, renderReference } from './reference.ts';

test('the resource reference is what "make generate" writes', () => {
  expect(readFileSync(REFERENCE_PAGE, 'utf8')).toBe(renderReference());
});
