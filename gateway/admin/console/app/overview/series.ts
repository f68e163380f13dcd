import type { SpendGroup } from '../../../api-shapes.ts';
import type { Range } from '../ranges.ts';

/** What spend can be split by, and the filter that shows one part of it in the log. */
export const DIMENSIONS = [
  { id: 'team', label: 'Team', filter: 'team_ids' },
  { id: 'model', label: 'Model', filter: 'models' },
  { id: 'provider', label: 'Provider', filter: 'providers' },
  { id: 'key', label: 'Key', filter: 'virtual_key_ids' },
  { id: 'customer', label: 'Customer', filter: 'customer_ids' },
] as const;

export type Dimension = (typeof DIMENSIONS)[number];

/** Legible on both themes. */
const COLOURS = ['#1596b5', '#7c6cf0', '#e9a23b', '#3fb27f', '#e0669c', '#4c7fe8'];
const GREY = '#8b95a5';

export interface Series {
  name: string;
  colour: string;
  /** One for each interval; undefined where it had no requests. */
  points: (SpendGroup | undefined)[];
}

export function total(groups: SpendGroup[]): SpendGroup {
  const sum = (of: (group: SpendGroup) => number) => groups.reduce((all, group) => all + of(group), 0);
  const requests = sum((group) => group.requests);
  return {
    requests,
    errors: sum((group) => group.errors),
    tokens: sum((group) => group.tokens),
    cost: sum((group) => group.cost),
    average_latency: requests && sum((group) => group.average_latency * group.requests) / requests,
  };
}

export const bySpend = (a: SpendGroup, b: SpendGroup): number => b.cost - a.cost || b.requests - a.requests;

/** The start of every interval in the range, since the API leaves out the empty ones. */
export function intervalsOf({ spanMs, intervalMs }: Range, nowMs: number): number[] {
  const firstMs = Math.floor((nowMs - spanMs) / intervalMs) * intervalMs;
  return Array.from({ length: spanMs / intervalMs + 1 }, (_, index) => firstMs + index * intervalMs);
}

/** The biggest spenders get a series each, and the rest share one. */
export function seriesOf(groups: SpendGroup[], { id }: Dimension, intervals: number[]): Series[] {
  const ranked = [...Map.groupBy(groups, (group) => group[id] ?? '')]
    .map(([name, members]) => ({ name, members, all: total(members) }))
    .sort((a, b) => bySpend(a.all, b.all));
  const parts = ranked.slice(0, COLOURS.length).map(({ name, members }, index) => ({
    name: name || `No ${id}`,
    members,
    colour: COLOURS[index] ?? GREY,
  }));
  const rest = ranked.slice(COLOURS.length);
  if (rest.length > 0)
    parts.push({
      name: `${rest.length} more`,
      members: rest.flatMap(({ members }) => members),
      colour: GREY,
    });

  return parts.map(({ name, colour, members }) => {
    const byTime = Map.groupBy(members, ({ time = '' }) => Date.parse(time));
    const points = intervals.map((startMs) => byTime.get(startMs)).map((found) => found && total(found));
    return { name, colour, points };
  });
}
