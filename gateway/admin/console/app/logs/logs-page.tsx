import { useState } from 'preact/hooks';
import type { LogStats, SessionView } from '../../../api-shapes.ts';
import { compact, count, duration, NONE, percent, plural, usd } from '../format.ts';
import { changeQuery, type Query, searchOf } from '../route.ts';
import { Icon } from '../ui/icon.tsx';
import { Pager } from '../ui/pager.tsx';
import { Badge, Facts, Page } from '../ui/parts.tsx';
import { Empty, LogIsOff, Notice, WhenLoaded } from '../ui/states.tsx';
import { FilterBar } from './filter-bar.tsx';
import { ALL_TIME, activeFilters, apiQuery } from './filters.ts';
import { LogDetail } from './log-detail.tsx';
import { LogTable } from './log-table.tsx';
import { PAGE_SIZE, useLogRows } from './use-log-rows.ts';

const FEED_LABELS = { off: 'Paused', connecting: 'Connecting', live: 'Live', reconnecting: 'Reconnecting' };
const FEED_TONES = { off: 'neutral', connecting: 'neutral', live: 'good', reconnecting: 'warn' } as const;
/** New requests belong at the top only in this view. */
const NEWEST_FIRST: Query = { offset: undefined, sort_by: undefined, order: undefined, end_time: undefined };

export function LogsPage({ query, store }: { query: Query; store: SessionView['log_store'] }) {
  if (store !== 'off') return <Logs query={query} shared={store === 'postgres'} />;
  return (
    <Page title="Logs" about="Every request, with its route and cost.">
      <LogIsOff />
    </Page>
  );
}

function Logs({ query, shared }: { query: Query; shared: boolean }) {
  const [paused, setPaused] = useState(false);
  const { offset, sort_by = 'timestamp', order, end_time, id } = query;
  const tailing = !paused && !Number(offset) && sort_by === 'timestamp' && order !== 'asc' && !end_time;
  const { page, rows, feed, skipped } = useLogRows(query, tailing);

  function toggleTail() {
    setPaused(tailing);
    if (!tailing) changeQuery(NEWEST_FIRST);
  }
  const controls = (
    <>
      <span role="status" aria-label="Live tail">
        <Badge tone={FEED_TONES[feed]}>
          <span class="dot" />
          {FEED_LABELS[feed]}
        </Badge>
      </span>
      <button type="button" class="button" onClick={toggleTail}>
        <Icon name={tailing ? 'pause' : 'play'} />
        {tailing ? 'Pause' : 'Go live'}
      </button>
      <a class="button" href={`api/logs/export${searchOf(apiQuery(query))}`} download>
        <Icon name="download" />
        Export CSV
      </a>
    </>
  );
  const about = shared
    ? 'Every request on every replica, with its route and cost.'
    : 'The requests that this replica has stored, with their route and cost.';

  return (
    <Page title="Logs" about={about} aside={controls}>
      <FilterBar query={query} />
      {skipped > 0 && (
        <Notice tone="warn">
          Traffic is heavy, so the live tail skipped {plural(skipped, 'request')}. The log still has them.
        </Notice>
      )}
      <WhenLoaded from={page}>
        {({ stats, pagination }) =>
          rows.length === 0 ? (
            <NoRows query={query} tailing={tailing} />
          ) : (
            <div class="card">
              <Totals {...stats} />
              <LogTable rows={rows} query={query} />
              <Pager of="requests" {...pagination} limit={PAGE_SIZE} shown={rows.length} />
            </div>
          )
        }
      </WhenLoaded>
      {id && (
        <LogDetail
          key={id}
          id={id}
          row={rows.find((row) => row.id === id)}
          onClose={() => changeQuery({ id: undefined })}
        />
      )}
    </Page>
  );
}

function NoRows({ query, tailing }: { query: Query; tailing: boolean }) {
  const widest = { range: ALL_TIME, start_time: undefined, end_time: undefined, offset: undefined };
  const narrowed = Object.entries(widest).some(([name, value]) => query[name] !== value);
  return (
    <Empty icon="logs" title={activeFilters(query).length > 0 ? 'No requests match' : 'No requests here yet'}>
      <p>{tailing ? 'New ones appear as they arrive.' : 'The live tail is paused.'}</p>
      {narrowed && (
        <button type="button" class="button" onClick={() => changeQuery(widest)}>
          Search all time
        </button>
      )}
    </Empty>
  );
}

function Totals(stats: LogStats) {
  const any = stats.total_requests > 0;
  return (
    <Facts
      look="figures"
      of={[
        ['Requests', count(stats.total_requests)],
        ['Succeeded', any ? percent(stats.success_rate / 100) : NONE],
        ['Average latency', any ? duration(stats.average_latency) : NONE],
        ['Tokens', compact(stats.total_tokens)],
        ['Spend', usd(stats.total_cost)],
        ['Saved by the cache', stats.total_saved && usd(stats.total_saved)],
      ]}
    />
  );
}
