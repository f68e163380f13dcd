import { mkdirSync, writeFileSync } from 'node:fs';
import { CHART, generatedFiles } from './generated-files.ts';

for (const [path, content] of generatedFiles()) {
  const file = new URL(path, CHART);
  mkdirSync(new URL('.', file), { recursive: true });
  writeFileSync(file, content);
}
