import type { TotalsPage as Totals } from '../../../api-shapes.ts';
import { get } from '../api.ts';
import { changeQuery, type Query, searchOf } from '../route.ts';
import { Input } from '../ui/fields.tsx';
import { Icon } from '../ui/icon.tsx';
import { Page } from '../ui/parts.tsx';
import { Empty, WhenLoaded } from '../ui/states.tsx';
import { useLoad } from '../use-load.ts';
import { ReplicaNote } from './replica-note.tsx';
import { GROUPS, TotalsTable } from './totals-table.tsx';

const PAGE_SIZE = '50';
const FILTERS = ['start_date', 'end_date', ...GROUPS.flatMap(({ filter }) => filter ?? [])];

const change = (changes: Query) => changeQuery({ ...changes, offset: undefined });

export const TotalsPage = ({ query }: { query: Query }) => (
  <Report title="Daily totals" about="What was charged on each UTC day." query={query} />
);

export const UsersPage = ({ query }: { query: Query }) => (
  <Report title="Users" about="What each user has spent, dearest first." query={query} fixedGroup="user" />
);

function Report(props: { title: string; about: string; query: Query; fixedGroup?: string }) {
  const { title, about, query, fixedGroup } = props;
  const groups = (fixedGroup ?? query.group_by ?? 'day,team').split(',');
  const asked = {
    ...Object.fromEntries(FILTERS.map((name) => [name, query[name]])),
    group_by: groups.join(','),
  };
  const path = `api/totals${searchOf({ ...asked, limit: PAGE_SIZE, offset: query.offset })}`;
  // A month of many users is a long query, so it is not repeated unasked.
  const loaded = useLoad(path, (signal) => get<Totals>(path, signal));
  const date = (name: 'start_date' | 'end_date', label: string) => (
    <Input
      label={label}
      type="date"
      value={query[name] ?? loaded.data?.[name] ?? ''}
      onChange={(value) => change({ [name]: value })}
    />
  );
  const controls = (
    <>
      <button type="button" class="button" onClick={loaded.reload}>
        Refresh
      </button>
      <a class="button" href={`api/totals/export${searchOf(asked)}`} download>
        <Icon name="download" />
        Export CSV
      </a>
    </>
  );
  return (
    <Page title={title} about={about} aside={controls}>
      <search class="card filters">
        <div class="filter-grid totals-filters">
          {date('start_date', 'From')}
          {date('end_date', 'Until')}
          {GROUPS.map(
            ({ label, filter }) =>
              filter && (
                <Input
                  key={filter}
                  label={label}
                  placeholder="Any"
                  value={query[filter] ?? ''}
                  onChange={(value) => change({ [filter]: value })}
                />
              ),
          )}
        </div>
        {!fixedGroup && <Grouping groups={groups} />}
      </search>
      <WhenLoaded from={loaded}>
        {(page) => (
          <>
            {page.totals.length > 0 ? (
              <TotalsTable page={page} query={query} />
            ) : (
              <Empty icon="totals" title="Nothing was charged">
                <p>Choose other dates or filters.</p>
              </Empty>
            )}
            <ReplicaNote scope={page.scope} />
          </>
        )}
      </WhenLoaded>
    </Page>
  );
}

function Grouping({ groups }: { groups: string[] }) {
  const toggled = (name: string) =>
    GROUPS.map(({ id }) => id).filter((id) => groups.includes(id) !== (id === name));
  return (
    <div class="row">
      <span class="muted small">Group by</span>
      {GROUPS.map(({ id, label }) => (
        <label key={id} class="row tick">
          <input
            type="checkbox"
            aria-label={`Group by ${id}`}
            checked={groups.includes(id)}
            disabled={toggled(id).length === 0}
            onChange={() => change({ group_by: toggled(id).join(',') })}
          />
          {label}
        </label>
      ))}
    </div>
  );
}
