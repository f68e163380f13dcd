const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;

/** A span of time that ends now, and the width of a chart's bars over it. */
export interface Range {
  id: string;
  label: string;
  spanMs: number;
  interval: string;
  intervalMs: number;
}

const DEFAULT_RANGE: Range = {
  id: '24h',
  label: 'Last 24 hours',
  spanMs: DAY_MS,
  interval: '1h',
  intervalMs: HOUR_MS,
};

export const RANGES: Range[] = [
  { id: '1h', label: 'Last hour', spanMs: HOUR_MS, interval: '1m', intervalMs: MINUTE_MS },
  { id: '6h', label: 'Last 6 hours', spanMs: 6 * HOUR_MS, interval: '15m', intervalMs: 15 * MINUTE_MS },
  DEFAULT_RANGE,
  { id: '7d', label: 'Last 7 days', spanMs: 7 * DAY_MS, interval: '6h', intervalMs: 6 * HOUR_MS },
  { id: '30d', label: 'Last 30 days', spanMs: 30 * DAY_MS, interval: '1d', intervalMs: DAY_MS },
];

export const rangeOf = (id: string | undefined): Range =>
  RANGES.find((range) => range.id === id) ?? DEFAULT_RANGE;

/** The UTC date, as the daily totals take it. */
export const dateOf = (daysAgo: number): string =>
  new Date(Date.now() - daysAgo * DAY_MS).toISOString().slice(0, 10);

export const startOf = (range: Range): string => new Date(Date.now() - range.spanMs).toISOString();
