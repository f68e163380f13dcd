import { writeFileSync } from 'node:fs';
import { renderDefinitions } from './definitions.ts';

for (const [name, yaml] of renderDefinitions()) {
  writeFileSync(new URL(`definitions/${name}`, import.meta.url), yaml);
}
