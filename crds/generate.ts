import { readFileSync, writeFileSync } from 'node:fs';
import { renderDefinitions } from './definitions.ts';
import { REFERENCE_PAGE, renderReference } from './reference.ts';
import { PROVIDERS_PAGE, withSupportMatrix } from './support-matrix.ts';

for (const [name, yaml] of renderDefinitions()) {
  writeFileSync(new URL(`definitions/${name}`, import.meta.url), yaml);
}
writeFileSync(REFERENCE_PAGE, renderReference());
writeFileSync(PROVIDERS_PAGE, withSupportMatrix(readFileSync(PROVIDERS_PAGE, 'utf8')));
