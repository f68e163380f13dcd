import { median } from './load.ts';

const figure = (value) =>
  value === undefined
    ? ''
    : Number(value.toPrecision(3)).toLocaleString('en-US', { maximumFractionDigits: 3 });

/** In Markdown, as the docs have it. */
export function printTable(title, head, rows) {
  const cells = [head, ...rows].map((row) =>
    row.map((cell) => (typeof cell === 'string' ? cell : figure(cell))),
  );
  const widths = head.map((_, column) => Math.max(...cells.map((row) => row[column]?.length ?? 0)));
  cells.splice(
    1,
    0,
    widths.map((width) => '-'.repeat(width)),
  );
  console.log(
    `\n## ${title}\n\n${cells.map((row) => `| ${widths.map((width, column) => (row[column] ?? '').padEnd(width)).join(' | ')} |`).join('\n')}`,
  );
}

const ROUNDS = Number(process.env.WEIR_BENCH_ROUNDS ?? 5);

/** Warms each up, and then measures them in turn, so that a slow spell of the machine falls on all. */
export async function inRounds(contenders, measure) {
  const results = new Map(contenders.map((contender) => [contender, []]));
  for (let round = -1; round < ROUNDS; round++) {
    for (const contender of round % 2 === 0 ? contenders : contenders.toReversed()) {
      const result = await measure(contender);
      if (round >= 0) results.get(contender).push(result);
    }
  }
  const valuesOf = (contender, pick) =>
    results.get(contender).map(typeof pick === 'function' ? pick : (result) => result[pick]);
  return {
    median: (contender, pick) => median(valuesOf(contender, pick)),
    /** The median of each round's own ratio. */
    ratio: (contender, other, pick) =>
      median(valuesOf(contender, pick).map((value, round) => value / valuesOf(other, pick)[round])),
  };
}
