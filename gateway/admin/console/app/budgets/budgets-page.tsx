import type { BudgetAllowance, BudgetView } from '../../../api-shapes.ts';
import { get } from '../api.ts';
import { count, fullTime, percent, plural, timeLeft, usd } from '../format.ts';
import { Badge, Card, Meter, Page } from '../ui/parts.tsx';
import { Empty, WhenLoaded } from '../ui/states.tsx';
import { useLoad } from '../use-load.ts';

type Limit = BudgetView['limits'][number];

const REFRESH_MS = 3000;
const NEARLY_USED = 0.8;
const UNITS = { usd: 'Spend', requests: 'Requests', tokens: 'Tokens', concurrent: 'Concurrent requests' };
const WINDOWS: Record<string, string> = {
  s: 'second',
  m: 'minute',
  h: 'hour',
  d: 'day',
  w: 'week',
  M: 'month',
  Y: 'year',
};

export function BudgetsPage() {
  const loaded = useLoad(
    'budgets',
    (signal) => get<{ budgets: BudgetView[] }>('api/budgets', signal),
    REFRESH_MS,
  );
  return (
    <Page title="Budgets" about="What each limit has used, and what is held for requests in progress.">
      <WhenLoaded from={loaded}>
        {({ budgets }) =>
          budgets.length === 0 ? (
            <Empty icon="budgets" title="No budgets">
              <p>
                Nothing limits spend yet. Apply a <code>Budget</code> resource and it appears here.
              </p>
            </Empty>
          ) : (
            <div class="pairs">
              {budgets.map((budget) => (
                <Budget key={`${budget.namespace}/${budget.name}`} {...budget} />
              ))}
            </div>
          )
        }
      </WhenLoaded>
    </Page>
  );
}

function Budget({ name, namespace, enforcement, each, limits }: BudgetView) {
  const badges = (
    <>
      <span class="muted small">{namespace}</span>
      {each && <Badge>each {each}</Badge>}
      <Badge tone={enforcement === 'hard' ? 'info' : 'neutral'}>{enforcement}</Badge>
    </>
  );
  return (
    <Card title={name} aside={badges}>
      <div class="card-body stack">
        {limits.map((limit) => (
          <div key={`${limit.unit} ${limit.per}`}>
            <Allowance label={labelOf(limit)} limit={limit} allowance={limit} />
            {limit.allowances && limit.allowances.length > 0 && (
              <details class="allowances">
                <summary>
                  Fullest of {plural(limit.allowances.length, 'allowance')}: {limit.subject}
                </summary>
                {limit.allowances
                  .toSorted((a, b) => b.used - a.used)
                  .map((one) => (
                    <Allowance key={one.subject} label={one.subject ?? ''} limit={limit} allowance={one} />
                  ))}
              </details>
            )}
          </div>
        ))}
      </div>
    </Card>
  );
}

function labelOf({ unit, per }: Limit): string {
  if (!per) return UNITS[unit];
  const [, amount, letter = ''] = /^(\d+)(\w)$/.exec(per) ?? [];
  const noun = WINDOWS[letter];
  if (!noun) return `${UNITS[unit]} per ${per}`;
  return `${UNITS[unit]} per ${amount === '1' ? noun : plural(Number(amount), noun)}`;
}

function Allowance(props: { label: string; limit: Limit; allowance: BudgetAllowance }) {
  const { unit, limit, per } = props.limit;
  const { used, resetsAt } = props.allowance;
  // A concurrency limit reports its requests as both used and held.
  const held = unit === 'concurrent' ? 0 : props.allowance.held;
  const amount = unit === 'usd' ? usd : count;
  const share = limit > 0 ? used / limit : 1;
  const tone = share >= 1 ? 'bad' : share >= NEARLY_USED ? 'warn' : 'info';
  return (
    <div class="allowance">
      <div class="spread">
        <span class="row">
          {props.label}
          {tone !== 'info' && <Badge tone={tone}>{tone === 'bad' ? 'used up' : 'nearly used'}</Badge>}
        </span>
        <span class="number">
          <strong>{amount(used)}</strong> <span class="muted">of {amount(limit)}</span>
        </span>
      </div>
      <Meter share={share} held={held / limit} tone={tone} />
      <div class="spread muted small">
        <span>
          {percent(share)} used{unit !== 'concurrent' && ` · ${amount(held)} held`}
        </span>
        {resetsAt ? (
          <time dateTime={resetsAt} title={fullTime(resetsAt)}>
            Resets in {timeLeft(Date.parse(resetsAt) - Date.now())}
          </time>
        ) : (
          per && <span>Starts at first use</span>
        )}
      </div>
    </div>
  );
}
