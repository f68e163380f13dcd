// "make run": the quickstart example, plus a Provider for each vendor whose usual key variable is set.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { stringify } from 'yaml';
import { API_VERSION } from '../crds/schema/kinds.ts';
import { PROVIDER_TYPES, vendorOf } from '../crds/vendors.ts';
import { tokenPath } from '../gateway/config/token-files.ts';
import { main } from './main.ts';
import { DEFAULT_DATA_DIR } from './options.ts';
import { QUICKSTART } from './package-files.ts';

const VENDORS = PROVIDER_TYPES.filter((type) => vendorOf(type).baseUrl).map((type) => ({
  name: type,
  type,
  baseUrl: process.env[`${type.toUpperCase()}_BASE_URL`] || undefined,
}));

const variableOf = (name: string) => (name === 'huggingface' ? 'HF_TOKEN' : `${name.toUpperCase()}_API_KEY`);
const offered = VENDORS.filter(({ name }) => process.env[variableOf(name)]);

// The file names the variables. Their values stay in the environment.
const manifests = offered.flatMap(({ name, ...spec }) => [
  { apiVersion: 'v1', kind: 'Secret', metadata: { name }, stringData: { apiKey: `\${${variableOf(name)}}` } },
  {
    apiVersion: API_VERSION,
    kind: 'Provider',
    metadata: { name },
    spec,
  },
  {
    apiVersion: API_VERSION,
    kind: 'ProviderKey',
    metadata: { name },
    spec: { provider: name, secretRef: { name, key: 'apiKey' }, models: ['*'] },
  },
]);
const dataDir = process.env.WEIR_DATA_DIR || DEFAULT_DATA_DIR;
const providersFile = join(dataDir, 'demo-providers.yaml');
mkdirSync(dataDir, { recursive: true, mode: 0o700 });
writeFileSync(providersFile, manifests.map((manifest) => stringify(manifest)).join('---\n'));

await main(['node', 'weir', 'serve', '-f', QUICKSTART, '-f', providersFile], (url) => {
  const token = tokenPath(dataDir, { namespace: process.env.WEIR_NAMESPACE || 'default', name: 'demo' });
  console.error(`
Weir is running. Providers: ${['mock', ...offered.map(({ name }) => name)].join(', ')}. Try:

  curl ${url}/v1/chat/completions \\
    -H "Authorization: Bearer $(cat '${resolve(token).replaceAll("'", "'\\''")}')" \\
    -H 'Content-Type: application/json' \\
    -d '{"model": "mock/echo", "messages": [{"role": "user", "content": "Hello"}]}'

Models are listed at ${url}/v1/models (same header), and spend at ${url}/api/budgets.
`);
});
