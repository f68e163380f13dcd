import { useRef, useState } from 'preact/hooks';
import type { LiveFrame, LogEntry, LogPage } from '../../../api-shapes.ts';
import { get } from '../api.ts';
import { type Query, searchOf } from '../route.ts';
import { useInterval, useLoad } from '../use-load.ts';
import { apiQuery, matches } from './filters.ts';
import { useLiveFeed } from './use-live-feed.ts';

export const PAGE_SIZE = 50;
/** The least time between two queries while tailing. */
const REQUERY_MS = 3000;
/** A row reaches the store up to a second after its frame. */
const WRITE_LAG_MS = 1500;

/** One row for each id, newest first. A request that has ended never goes back to processing. */
function newest(entries: LogEntry[]): LogEntry[] {
  const byId = new Map<string, LogEntry>();
  for (const entry of entries) {
    if (entry.status !== 'processing' || !byId.has(entry.id)) byId.set(entry.id, entry);
  }
  return [...byId.values()].sort((a, b) => Date.parse(b.timestamp) - Date.parse(a.timestamp));
}

const ended = (entry: LogEntry) => entry.status !== 'processing';

/** A page of the stored log and, while `tailing`, the live requests that match its filters. */
export function useLogRows(query: Query, tailing: boolean) {
  const key = searchOf({ ...query, id: undefined });
  const times = useRef({ queriedMs: 0, changedMs: 0 }).current;
  const page = useLoad(key, (signal) => {
    times.queriedMs = Date.now();
    const search = searchOf({ ...apiQuery(query), limit: String(PAGE_SIZE), offset: query.offset });
    return get<LogPage>(`api/logs${search}`, signal);
  });

  const stored = page.data?.logs ?? [];

  const none = { key, rows: [] as LogEntry[], skipped: 0 };
  const [kept, setLive] = useState(none);
  if (kept.key !== key) setLive(none);
  const live = kept.key === key ? kept : none;

  function onFrames(frames: LiveFrame[]) {
    const entries = frames.flatMap((frame) => (frame.type === 'log' ? [frame.payload] : []));
    const skipped = frames.reduce((sum, frame) => sum + (frame.type === 'skipped' ? frame.count : 0), 0);
    const changesPage = (entry: LogEntry) =>
      matches(entry, { ...query, content_search: undefined }) || stored.some(({ id }) => id === entry.id);
    if (skipped > 0 || entries.some(changesPage)) times.changedMs = Date.now();
    setLive((old) => {
      // The frame that ends a request may be among the skipped, which would leave it spinning for ever.
      const known = skipped > 0 ? old.rows.filter(ended) : old.rows;
      const rows = newest([...known, ...entries]).filter((entry) => matches(entry, query));
      return { ...old, rows: rows.slice(0, PAGE_SIZE), skipped: old.skipped + skipped };
    });
  }
  function onGap() {
    times.changedMs = Date.now();
    setLive((old) => ({ ...old, rows: old.rows.filter(ended) }));
  }
  const feed = useLiveFeed(tailing, { onFrames, onGap });

  // The totals, and whatever the feed missed, come from the store.
  const behind = () => page.error || times.changedMs + WRITE_LAG_MS > times.queriedMs;
  useInterval(() => behind() && page.reload(), tailing ? REQUERY_MS : undefined);

  const merges = live.rows.length > 0 && !page.stale;
  const rows = merges ? newest([...live.rows, ...stored]).slice(0, PAGE_SIZE) : stored;
  return { page, rows, feed, skipped: live.skipped };
}
