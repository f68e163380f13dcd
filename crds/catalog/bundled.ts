import { readFileSync } from 'node:fs';
import type { CatalogFile } from './schema.ts';

let file: CatalogFile | undefined;

/** What `make catalog` wrote. A test checks it against the schema, which spares each start that work. */
export function bundledCatalog(): CatalogFile {
  file ??= JSON.parse(readFileSync(new URL('models.json', import.meta.url), 'utf8')) as CatalogFile;
  return file;
}
