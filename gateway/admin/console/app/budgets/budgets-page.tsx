import type { BudgetView, DailyRate, Pagination } from '../../../api-shapes.ts';
import { get } from '../api.ts';
import { count, fullTime, plural, usd } from '../format.ts';
import { type Query, searchOf } from '../route.ts';
import { NoMatch, Pager, Search } from '../ui/pager.tsx';
import { Badge, Card, Page } from '../ui/parts.tsx';
import { Empty, WhenLoaded } from '../ui/states.tsx';
import { useLoad } from '../use-load.ts';
import { Allowance } from './allowance.tsx';
import { AllowanceList } from './allowance-list.tsx';
import type { Limit } from './pace.ts';

const REFRESH_MS = 3000;
const RATE_REFRESH_MS = 60_000;
const PAGE_SIZE = '24';
const UNITS = { usd: 'Spend', requests: 'Requests', tokens: 'Tokens', concurrent: 'Concurrent requests' };
const WINDOWS: Record<string, string> = {
  s: 'second',
  m: 'minute',
  h: 'hour',
  d: 'day',
  w: 'week',
  M: 'month',
  Q: 'quarter',
  Y: 'year',
};

export function BudgetsPage({ query }: { query: Query }) {
  const path = `api/budgets${searchOf({ limit: PAGE_SIZE, offset: query.offset, search: query.search })}`;
  const loaded = useLoad(
    path,
    (signal) => get<{ budgets: BudgetView[]; pagination: Pagination }>(path, signal),
    REFRESH_MS,
  );
  return (
    <Page
      title="Budgets"
      about="What each limit has used, what is held for requests in progress, and how long the rest will last."
      aside={<Search query={query} />}
    >
      <WhenLoaded from={loaded}>
        {({ budgets, pagination }) =>
          budgets.length > 0 ? (
            <>
              <div class="pairs">
                {budgets.map((budget) => (
                  <Budget key={`${budget.namespace}/${budget.name}`} {...budget} />
                ))}
              </div>
              {pagination.total_count > budgets.length && (
                <Pager of="budgets" {...pagination} shown={budgets.length} />
              )}
            </>
          ) : query.search || query.offset ? (
            <NoMatch page="budgets" />
          ) : (
            <Empty icon="budgets" title="No budgets">
              <p>
                Nothing limits spend yet. Apply a <code>Budget</code> resource and it appears here.
              </p>
            </Empty>
          )
        }
      </WhenLoaded>
    </Page>
  );
}

function Budget({ name, namespace, enforcement, each, user, limits }: BudgetView) {
  const badges = (
    <>
      <span class="muted small">{namespace}</span>
      {user && <span class="small clip">user {user}</span>}
      {each && <Badge>each {each}</Badge>}
      <Badge tone={enforcement === 'hard' ? 'info' : 'neutral'}>{enforcement}</Badge>
    </>
  );
  return (
    <Card title={name} aside={badges}>
      <div class="card-body stack">
        {limits.map((limit) => (
          <BudgetLimit key={`${limit.unit} ${limit.per}`} budget={`${namespace}/${name}`} limit={limit} />
        ))}
      </div>
    </Card>
  );
}

function BudgetLimit({ budget, limit }: { budget: string; limit: Limit }) {
  // A limit that never resets has no window to take a rate from.
  const path =
    limit.per === 'forever' ? `api/totals/rate${searchOf({ budget, subject: limit.subject })}` : '';
  const rate = useLoad(
    path,
    async (signal) => (path ? get<DailyRate>(path, signal) : undefined),
    RATE_REFRESH_MS,
  );
  return (
    <div>
      <Allowance
        label={labelOf(limit)}
        limit={limit}
        allowance={limit}
        rate={rate.stale ? undefined : rate.data}
      />
      {limit.extra?.map(({ amount, until }) => (
        <p key={until} class="muted small">
          Includes {(limit.unit === 'usd' ? usd : count)(amount)} extra until {fullTime(until)}
        </p>
      ))}
      {Boolean(limit.allowanceCount) && <AllowanceList budget={budget} limit={limit} />}
    </div>
  );
}

function labelOf({ unit, per }: Limit): string {
  if (!per) return UNITS[unit];
  if (per === 'forever') return `${UNITS[unit]} in total`;
  const [, amount, letter = ''] = /^(\d+)(\w)$/.exec(per) ?? [];
  const noun = WINDOWS[letter];
  if (!noun) return `${UNITS[unit]} per ${per}`;
  return `${UNITS[unit]} per ${amount === '1' ? noun : plural(Number(amount), noun)}`;
}
