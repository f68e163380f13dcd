import { countMarks } from './json-marks.ts';

const padding = 'a'.repeat(100);

test.each([
  ['{"a":[1,2]}', 4],
  [`{"a":"${padding}, {[:\\"${padding}\\\\","b":1}`, 4],
  ['["{\\"a\\":[1,2]}"]', 5],
  ['[" \\n[[]]"]', 3],
  ['["\\u005b\\u005b]]"]', 3],
  [`["${padding}`, 1],
])('%s has %d marks', (json, marks) => {
  expect(countMarks(Buffer.from(json), 100)).toBe(marks);
});

test('counting stops past the most', () => {
  expect(countMarks(Buffer.from('['.repeat(100)), 10)).toBe(11);
});
