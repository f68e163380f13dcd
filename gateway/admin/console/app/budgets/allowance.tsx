import type { BudgetAllowance, DailyRate } from '../../../api-shapes.ts';
import { count, fullTime, percent, timeLeft, usd } from '../format.ts';
import { Badge, Meter } from '../ui/parts.tsx';
import { type Limit, paceOf } from './pace.ts';

const NEARLY_USED = 0.8;

export function Allowance(props: {
  label: string;
  limit: Limit;
  allowance: BudgetAllowance;
  rate?: DailyRate;
}) {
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
          <span class="clip" title={props.label}>
            {props.label}
          </span>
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
          per && <span>{per === 'forever' ? 'Never resets' : 'Starts at first use'}</span>
        )}
      </div>
      <Pace limit={props.limit} allowance={props.allowance} rate={props.rate} />
    </div>
  );
}

function Pace({ limit, allowance, rate }: { limit: Limit; allowance: BudgetAllowance; rate?: DailyRate }) {
  const pace = paceOf(limit, allowance, rate, Date.now());
  if (!pace) return null;
  if ('shareAtReset' in pace)
    return <p class="muted small">At this rate, {percent(pace.shareAtReset)} used by the reset</p>;
  return (
    <p class="small" title={fullTime(Date.now() + pace.runsOutInMs)}>
      <Badge tone={allowance.resetsAt ? 'warn' : 'neutral'}>
        At this rate, runs out in {timeLeft(pace.runsOutInMs)}
      </Badge>
    </p>
  );
}
