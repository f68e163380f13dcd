import { readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { CHART, generatedFiles } from './generated-files.ts';
import { valuesSchema } from './values-schema.ts';

const read = (path) => readFileSync(new URL(path, CHART), 'utf8');

test.each([...generatedFiles()])('%s is what "make generate" writes', (path, content) => {
  expect(read(path)).toBe(content);
});

test('the default values fit the schema', () => {
  expect(valuesSchema.safeParse(parse(read('values.yaml'))).error).toBeUndefined();
});

test("the chart has the program's version", () => {
  const { version } = JSON.parse(read('../../package.json'));
  expect(parse(read('Chart.yaml'))).toMatchObject({ version, appVersion: version });
});
