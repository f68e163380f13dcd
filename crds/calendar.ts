export const CALENDAR_PERIODS = ['1d', '1w', '1M', '1Q', '1Y'] as const;
export type CalendarPeriod = (typeof CALENDAR_PERIODS)[number];

export interface Span {
  startMs: number;
  endMs: number;
}

const DAY_MS = 86_400_000;
const formatters = new Map<string, Intl.DateTimeFormat>();
const latestSpans = new Map<string, Span>();

export function isTimeZone(name: string): boolean {
  try {
    formatterFor(name);
    return true;
  } catch {
    return false;
  }
}

/** The day, week (from Monday), month, quarter or year in `timeZone` that holds `nowMs`. */
export function calendarSpan(period: CalendarPeriod, timeZone: string, nowMs: number): Span {
  const cacheKey = `${period} ${timeZone}`;
  const latest = latestSpans.get(cacheKey);
  if (latest && latest.startMs <= nowMs && nowMs < latest.endMs) return latest;

  const spanAround = (date: number): Span => {
    const [first, next] = firstDates(period, new Date(date));
    return { startMs: startOfDate(first, timeZone), endMs: startOfDate(next, timeZone) };
  };
  const today = localDate(nowMs, timeZone);
  let span = spanAround(today);
  // Clocks that go back across midnight show yesterday's date again; the new window stays open.
  if (span.endMs <= nowMs) span = spanAround(today + DAY_MS);
  latestSpans.set(cacheKey, span);
  return span;
}

/** The first date of the period around `date` and of the next one. Dates are UTC midnights. */
function firstDates(period: CalendarPeriod, date: Date): [number, number] {
  if (period === '1d') return [date.getTime(), date.getTime() + DAY_MS];
  if (period === '1w') {
    const monday = date.getTime() - ((date.getUTCDay() + 6) % 7) * DAY_MS;
    return [monday, monday + 7 * DAY_MS];
  }
  const months = { '1M': 1, '1Q': 3, '1Y': 12 }[period];
  const month = date.getUTCMonth() - (date.getUTCMonth() % months);
  return [Date.UTC(date.getUTCFullYear(), month), Date.UTC(date.getUTCFullYear(), month + months)];
}

/** Searches, because daylight saving can skip midnight or repeat it. */
function startOfDate(date: number, timeZone: string): number {
  let before = date - DAY_MS;
  let within = date + DAY_MS;
  while (within - before > 1000) {
    const middle = before + Math.floor((within - before) / 2000) * 1000;
    if (localDate(middle, timeZone) >= date) within = middle;
    else before = middle;
  }
  return within;
}

function localDate(ms: number, timeZone: string): number {
  const parts = formatterFor(timeZone).formatToParts(ms);
  const part = (type: string) => Number(parts.find((candidate) => candidate.type === type)?.value);
  return Date.UTC(part('year'), part('month') - 1, part('day'));
}

function formatterFor(timeZone: string): Intl.DateTimeFormat {
  let formatter = formatters.get(timeZone);
  if (!formatter) {
    formatter = new Intl.DateTimeFormat('en-US', {
      timeZone,
      year: 'numeric',
      month: 'numeric',
      day: 'numeric',
    });
    formatters.set(timeZone, formatter);
  }
  return formatter;
}
