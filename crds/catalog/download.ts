import { formatPath } from '../schema/parse-fields.ts';
import { PROVIDER_TYPES } from '../vendors.ts';
import { bundledCatalog } from './bundled.ts';
import { rowsOfLiteLlm } from './litellm.ts';
import { CATALOG_VERSION, type CatalogRow, catalogFile, isPaid } from './schema.ts';

/** A download with fewer priced models than this share of the last good one is taken for a broken one. */
const LEAST_SHARE_KEPT = 0.7;

const idOf = ({ vendor, name }: CatalogRow) => `${vendor}/${name.toLowerCase()}`;

/** The rows of a file in Weir's format or LiteLLM's. Throws, with the reason, if it must not replace `lastGood`. */
export function acceptDownload(text: string, lastGood: readonly CatalogRow[]): CatalogRow[] {
  const rows = readRows(text);
  if (rows.length === 0) throw new Error("It has no model of any of Weir's provider types.");
  const priced = (all: readonly CatalogRow[]) => all.filter(({ price }) => price).length;
  if (priced(rows) < priced(lastGood) * LEAST_SHARE_KEPT)
    throw new Error(`It prices ${priced(rows)} models, where the last good one priced ${priced(lastGood)}.`);

  const bundled = new Map(bundledCatalog().models.map((row) => [idOf(row), row]));
  const before = new Map([
    ...bundled,
    ...lastGood.filter(({ price }) => price).map((row) => [idOf(row), row] as const),
  ]);
  const freed = rows.filter((row) => becomesFree(before.get(idOf(row)), row));
  const [first, ...others] = freed.filter((row) => !bundled.get(idOf(row))?.listedFree);
  if (first)
    throw new Error(`It makes ${idOf(first)}${others.length > 0 ? ` and ${others.length} more` : ''} free.`);
  for (const row of freed) row.price = undefined;
  return rows;
}

export function becomesFree(before: CatalogRow | undefined, { price, kind }: CatalogRow): boolean {
  if (!price || !isPaid(before?.price)) return false;
  const lost = (rate: 'input' | 'output') => Boolean(before?.price?.[rate]) && !price[rate];
  return !isPaid(price) || (!kind && (lost('input') || lost('output')));
}

function readRows(text: string): CatalogRow[] {
  let json: unknown;
  try {
    json = JSON.parse(text.replace(/^\ufeff/, ''));
  } catch {
    throw new Error('It is not JSON, or was cut short.');
  }
  if (typeof json !== 'object' || json === null || Array.isArray(json))
    throw new Error('It is not a JSON object.');
  const table = json as Record<string, unknown>;
  if (typeof table.version === 'number' && table.version > CATALOG_VERSION)
    throw new Error(`It has format ${table.version}; this Weir reads up to ${CATALOG_VERSION}.`);
  const isOwn = Array.isArray(table.models);
  const file = isOwn ? table : { version: CATALOG_VERSION, models: rowsOfLiteLlm(table) };
  const parsed = catalogFile.safeParse(file);
  if (parsed.success) {
    const vendors = new Set<string>([...PROVIDER_TYPES, '*']);
    return parsed.data.models.filter(({ vendor }) => vendors.has(vendor));
  }
  const [{ path = [], message = '' } = {}] = parsed.error.issues;
  const name = (file.models as Partial<CatalogRow>[])[Number(path[1])]?.name;
  throw new Error(
    `${formatPath(path as (string | number)[])}${name ? ` of "${String(name).slice(0, 200)}"` : ''}: ${message}`,
  );
}
