import { readFileSync } from 'node:fs';
import { findPackageJSON } from 'node:module';
import { dirname, join } from 'node:path';

const manifestPath = findPackageJSON(import.meta.url) as string;

export const VERSION: string = JSON.parse(readFileSync(manifestPath, 'utf8')).version;

export const QUICKSTART = join(dirname(manifestPath), 'crds', 'examples', 'quickstart.yaml');
