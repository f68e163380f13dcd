import type { LogEntry } from '../../../api-shapes.ts';
import { count, day, duration, fullTime, microUsd, NONE, plural, second, targetName } from '../format.ts';
import { changeQuery, hrefOf, type Query } from '../route.ts';
import { Badge } from '../ui/parts.tsx';
import { costOf, Status } from './status.tsx';

export function LogTable({ rows, query }: { rows: LogEntry[]; query: Query }) {
  const sortable = (field: string, label: string, className?: string) => {
    const sorted = (query.sort_by ?? 'timestamp') === field;
    const ascending = query.order === 'asc';
    const order = sorted && !ascending ? 'asc' : undefined;
    return (
      <th class={className} aria-sort={sorted ? (ascending ? 'ascending' : 'descending') : undefined}>
        <button type="button" onClick={() => changeQuery({ sort_by: field, order, offset: undefined })}>
          {label}
          {sorted && <span aria-hidden="true">{ascending ? ' ↑' : ' ↓'}</span>}
        </button>
      </th>
    );
  };
  return (
    <div class="scroll">
      <table class="log-table" aria-label="Requests">
        <thead>
          <tr>
            {sortable('timestamp', 'Time', 'time')}
            <th class="status">Status</th>
            <th>Model</th>
            <th class="key wide-only">Virtual key</th>
            <th class="team widest-only">Team</th>
            <th class="user widest-only">User</th>
            {sortable('tokens', 'Tokens', 'number widest-only')}
            {sortable('latency', 'Latency', 'number wide-only')}
            {sortable('cost', 'Cost', 'number cost')}
          </tr>
        </thead>
        <tbody>
          {rows.map((entry) => (
            <Row key={entry.id} entry={entry} href={hrefOf('logs', { ...query, id: entry.id })} />
          ))}
        </tbody>
      </table>
    </div>
  );
}

function stepBetweenRows(event: KeyboardEvent & { currentTarget: HTMLElement }): void {
  if (event.key !== 'ArrowDown' && event.key !== 'ArrowUp') return;
  event.preventDefault();
  const row = event.currentTarget.closest('tr');
  (event.key === 'ArrowDown' ? row?.nextElementSibling : row?.previousElementSibling)
    ?.querySelector('a')
    ?.focus();
}

function Row({ entry, href }: { entry: LogEntry; href: string }) {
  const { timestamp, attempt_trail: attempts } = entry;
  const ended = entry.status !== 'processing';
  const target = targetName(entry) || entry.requested_model || entry.object || NONE;
  return (
    // The link in the first cell is the keyboard's way in. A click that selects text opens nothing.
    <tr onClick={(event) => opensRow(event) && changeQuery({ id: entry.id })}>
      <td>
        <a href={href} title={fullTime(timestamp)} onKeyDown={stepBetweenRows}>
          <span class="muted widest-only">{day(timestamp)} </span>
          {second(timestamp)}
        </a>
      </td>
      <td>
        <Status entry={entry} />
      </td>
      <td>
        <div class="target">
          <span class="clip" title={target}>
            {target}
          </span>
          {attempts.length > 1 && <Badge tone="warn">{plural(attempts.length, 'attempt')}</Badge>}
          {entry.routing_rule_id && <Badge>rule</Badge>}
          {entry.cache && <Badge tone="info">cached</Badge>}
          {entry.error && <span class="muted small clip wide-only">{entry.error.type}</span>}
        </div>
      </td>
      <td class="clip wide-only" title={entry.virtual_key_id}>
        {entry.virtual_key_id || NONE}
      </td>
      <td class="clip widest-only">{entry.team_id || NONE}</td>
      <td class="clip widest-only" title={entry.user}>
        {entry.user ?? NONE}
      </td>
      <td class="number widest-only">{ended ? count(entry.token_usage.total_tokens) : NONE}</td>
      <td class="number wide-only">{ended ? duration(entry.latency) : NONE}</td>
      <td class="number cost">{costOf(entry, microUsd)}</td>
    </tr>
  );
}

const opensRow = ({ target }: MouseEvent): boolean =>
  !(target instanceof Element && target.closest('a')) && !getSelection()?.toString();
