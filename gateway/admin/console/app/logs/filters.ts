import type { LogEntry } from '../../../api-shapes.ts';
import { rangeOf, startOf } from '../ranges.ts';
import type { Query } from '../route.ts';

/** The URL holds filters under the API's own names. Live frames come unfiltered, so they are also applied here. */

type Test = (entry: LogEntry, wanted: string) => boolean;

const listOf = (text: string) => text.split(',').flatMap((item) => item.trim() || []);

const oneOf =
  (field: keyof LogEntry): Test =>
  (entry, wanted) =>
    listOf(wanted).some((item) => item === String(entry[field]));

/** A name alone matches in every namespace. */
const oneNamed =
  (field: 'virtual_key_id' | 'routing_rule_id'): Test =>
  (entry, wanted) =>
    listOf(wanted).some((item) => `/${entry[field]}`.endsWith(`/${item}`));

/** A request in progress has no latency, tokens or cost yet, so no bound admits it. */
function bounds(name: string, read: (entry: LogEntry) => number | null): Record<string, Test> {
  const measured = (entry: LogEntry) => (entry.status === 'processing' ? null : read(entry)) ?? Number.NaN;
  return {
    [`min_${name}`]: (entry, wanted) => measured(entry) >= Number(wanted),
    [`max_${name}`]: (entry, wanted) => measured(entry) <= Number(wanted),
  };
}

const TESTS: Record<string, Test> = {
  providers: oneOf('provider'),
  models: oneOf('model'),
  status: oneOf('status'),
  objects: oneOf('object'),
  selected_key_ids: oneOf('selected_key_id'),
  virtual_key_ids: oneNamed('virtual_key_id'),
  routing_rule_ids: oneNamed('routing_rule_id'),
  routing_engine_used: oneOf('routing_engine_used'),
  team_ids: oneOf('team_id'),
  customer_ids: oneOf('customer_id'),
  user: (entry, wanted) => entry.user === wanted,
  status_codes: oneOf('status_code'),
  request_id: (entry, wanted) => entry.request_id === wanted || entry.id === wanted,
  start_time: (entry, wanted) => Date.parse(entry.timestamp) >= Date.parse(wanted),
  end_time: (entry, wanted) => Date.parse(entry.timestamp) <= Date.parse(wanted),
  missing_cost_only: (entry, wanted) =>
    wanted !== 'true' || (entry.cost === null && entry.status !== 'processing'),
  // Frames carry no content. Matches come with the next query instead.
  content_search: () => false,
  ...bounds('latency', (entry) => entry.latency),
  ...bounds('tokens', (entry) => entry.token_usage.total_tokens),
  ...bounds('cost', (entry) => entry.cost),
};

export const ALL_TIME = 'all';

export const activeFilters = (query: Query): string[] => Object.keys(TESTS).filter((name) => query[name]);

export const matches = (entry: LogEntry, query: Query): boolean =>
  Object.entries(TESTS).every(([name, test]) => !query[name] || test(entry, query[name]));

/** The filters and order as the API takes them, with the relative `range` turned into a time. */
export function apiQuery(query: Query): Query {
  const { range, start_time, end_time, sort_by, order } = query;
  const relative = range !== ALL_TIME && !start_time && !end_time;
  return {
    ...Object.fromEntries(activeFilters(query).map((name) => [name, query[name]])),
    start_time: relative ? startOf(rangeOf(range)) : start_time,
    sort_by,
    order,
  };
}
