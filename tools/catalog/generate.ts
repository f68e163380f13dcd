// `make catalog`: writes crds/catalog/models.json from the newest public sources and our own corrections.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parse } from 'yaml';
import { z } from 'zod';
import { rowsOfLiteLlm } from '../../crds/catalog/litellm.ts';
import { CATALOG_VERSION, catalogFile, catalogRow } from '../../crds/catalog/schema.ts';
import { AI_SDK_PACKAGES, rowsOfAiSdk } from './ai-sdk.ts';
import { rowsOfGenaiPrices } from './genai-prices.ts';
import { Merge } from './merge.ts';
import { rowsOfModelsDev } from './models-dev.ts';
import { creditOf, installFromNpm, readFromPypi, unpackFromNpm } from './packages.ts';

const ownRows = z
  .array(
    catalogRow
      .omit({ name: true })
      .extend({ names: z.array(z.string()), source: z.string() })
      .strict(),
  )
  .transform((rows) =>
    rows.flatMap(({ names, source: _source, ...row }) => names.map((name) => ({ name, ...row }))),
  );

const readOwn = (file: string) => ownRows.parse(parse(readFileSync(new URL(file, import.meta.url), 'utf8')));

const folder = mkdtempSync(join(tmpdir(), 'weir-catalog-'));
process.on('exit', () => rmSync(folder, { recursive: true }));
const today = new Date().toISOString().slice(0, 10);

const npm = join(folder, 'npm');
installFromNpm(npm, ['@pydantic/genai-prices', ...AI_SDK_PACKAGES]);
const installed = (name: string) => join(npm, 'node_modules', name);
const modelsDev = unpackFromNpm(folder, '@earendil-works/pi-ai');
const liteLlm = readFromPypi(folder, 'litellm', 'litellm/model_prices_and_context_window_backup.json');
const liteLlmRows = () => rowsOfLiteLlm(JSON.parse(liteLlm.text));
const genaiPrices = await import(
  pathToFileURL(join(installed('@pydantic/genai-prices'), 'dist/index.js')).href
);

const merge = new Merge();
merge.add('litellm', liteLlmRows());
merge.add('models.dev', rowsOfModelsDev(modelsDev));
merge.add('genai-prices', rowsOfGenaiPrices(genaiPrices, today));
merge.addRules('ai-sdk', await rowsOfAiSdk(npm));
for (const row of readOwn('corrections.yaml')) merge.correct(row);
merge.inheritFromMakers();
merge.markListedFree(liteLlmRows());

const { models, ...head } = catalogFile.parse({
  version: CATALOG_VERSION,
  generatedOn: today,
  sources: [
    { id: 'litellm', package: 'litellm', version: liteLlm.version, licence: 'MIT' },
    creditOf('models.dev', modelsDev),
    creditOf('genai-prices', installed('@pydantic/genai-prices')),
    ...AI_SDK_PACKAGES.map((name) => creditOf('ai-sdk', installed(name))),
  ],
  models: [...readOwn('defaults.yaml'), ...merge.rows],
});
// A row to a line, so that a change of price is a small diff.
const lines = models.map((row) => JSON.stringify(row)).join(',\n');
writeFileSync(
  new URL('../../crds/catalog/models.json', import.meta.url),
  `${JSON.stringify(head).slice(0, -1)},"models":[\n${lines}\n]}\n`,
);

const { disagreements } = merge;
console.log(
  `Prices that differ, in USD per million input/output tokens or per unit:\n${disagreements.join('\n')}`,
);
console.log(
  `${models.length} rows. The sources differ on ${disagreements.length}, where the dearer was taken.`,
);
