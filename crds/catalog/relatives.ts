import { formsOf, withoutGeography } from './names.ts';
import type { CatalogRow } from './schema.ts';

interface Lineage {
  family: string | undefined;
  words: Set<string>;
  version: number | undefined;
}

/** "us.anthropic.claude-opus-4-8" is of the family "claude", with the word "opus" and the version 4.8. */
function lineageOf(name: string): Lineage {
  const own = withoutGeography(formsOf(name.toLowerCase()).at(-1) as string).replace(
    /^ft:|^.*\/|^[a-z-]+\.(?=[a-z])/,
    '',
  );
  const [family, ...words] = own.match(/[a-z]+/g) ?? [];
  const [, major, minor = '0'] = /(?<!\d)(\d\d?)(?:[-.p](\d\d?))?(?![\db])/.exec(own) ?? [];
  return { family, words: new Set(words), version: major ? Number(`${major}.${minor}`) : undefined };
}

function likeness(wanted: Lineage, known: Lineage): number {
  const shared = [...known.words].filter((word) => wanted.words.has(word)).length;
  // A name without a version is taken for the newest.
  const ahead = (wanted.version ?? 100) - (known.version ?? 0);
  return 2 * shared - (known.words.size - shared) * 0.6 - (ahead >= 0 ? ahead : -2 * ahead) * 1.5;
}

/** The text model of the same family whose name is nearest, by its words and then by its version. */
export function nearestRelative(name: string, rows: readonly CatalogRow[]): CatalogRow | undefined {
  const wanted = lineageOf(name);
  if (!wanted.family || (wanted.version === undefined && wanted.words.size === 0)) return undefined;
  let best: { row: CatalogRow; score: number } | undefined;
  for (const row of rows) {
    if (row.kind || !row.name.toLowerCase().includes(wanted.family)) continue;
    const known = lineageOf(row.name);
    const score = likeness(wanted, known) + (row.rules ? 0.01 : 0);
    if (known.family === wanted.family && score > (best?.score ?? Number.NEGATIVE_INFINITY))
      best = { row, score };
  }
  return best?.row;
}
