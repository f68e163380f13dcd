import { durationMs } from '../../crds/duration.ts';
import { budgetLimit } from '../../crds/schema/budget.ts';
import type { FieldPath } from '../../crds/schema/parse-fields.ts';
import type { BifrostBudget, RateLimit } from './bifrost-schema.ts';
import type { Context } from './context.ts';
import { formatDuration, readDurationMs } from './durations.ts';
import { holdersByLimit, type Limit } from './limit-owners.ts';
import { Names } from './names.ts';
import type { Owners } from './owners.ts';
import type { Providers } from './providers.ts';

interface Allowance {
  unit: 'usd' | 'requests' | 'tokens';
  amount: number;
  per: string;
}

const MAX_USD = 9_000_000;
const MAX_COUNT = 9e15;
const [SHORTEST_MS, LONGEST_MS] = [durationMs('30s'), durationMs('1Y')];

/** One soft Budget for each budget or rate limit, and each thing that it limits. */
export function importBudgets(context: Context, owners: Owners, providers: Providers): void {
  const { report } = context;
  const drafts = [...holdersByLimit(context, owners, providers)].flatMap(([limit, all]) => {
    const holders = [...all].flatMap(({ target, aligned }) => (target ? [{ target, aligned }] : []));
    if (holders.length === 0)
      return report.lost(report.at(limit), 'Nothing that was carried over has this limit.') ?? [];
    const allowances = 'max_limit' in limit ? dollarsOf(context, limit) : countsOf(context, limit);
    if (allowances.length === 0) return report.lost(report.at(limit), 'It sets no limit.') ?? [];
    // In Bifrost they draw on one counter, so the whole amount for each would multiply it.
    if (holders.length > 1) {
      const message = `${holders.length} owners share it, and a Budget has one target. Each gets an equal part.`;
      report.changed(report.at(limit), message);
    }
    const limits = allowances.map(({ unit, amount, per }) => ({
      [unit]: share(unit, amount, holders.length),
      per,
    }));
    return holders.map(({ target, aligned }) => {
      const owner = Object.values(target).flat().filter(Boolean).join('-') || 'all';
      const id = context.label(limit.id);
      const unnamed = `${owner}-${allowances[0]?.unit}-${allowances[0]?.per}`;
      const calendarAligned = (aligned || limit.calendar_aligned === true) && fitsCalendar(context, limit);
      return {
        limit,
        id: id && holders.length > 1 ? `${id}-${owner}` : id || unnamed,
        spec: { target, enforcement: 'soft' as const, limits, calendarAligned },
      };
    });
  });
  for (const [{ limit, spec }, name] of new Names('budget').assign(drafts, ({ id }) => id)) {
    if (limit.id !== undefined && name !== limit.id)
      report.changed(report.at(limit, 'id'), `Renamed to "${name}".`);
    context.add('Budget', name, spec, limit);
  }
}

function share(unit: Allowance['unit'], amount: number, parts: number): number {
  if (unit !== 'usd') return Math.min(MAX_COUNT, Math.floor(amount / parts));
  return parts === 1 ? amount : Math.floor((amount * 1e6) / parts) / 1e6;
}

function fitsCalendar({ report }: Context, limit: Limit): boolean {
  const config = 'max_limit' in limit && limit.reset_duration === '1Q' ? limit.reset_config : undefined;
  if (!config || (config.quarter_start_month || 1) % 3 === 1) return true;
  report.lost(
    report.at(config),
    "Weir's quarters start in January, so this window is 90 days from first use.",
  );
  return false;
}

function dollarsOf(context: Context, budget: BifrostBudget): Allowance[] {
  const { report } = context;
  const { max_limit: limit, override_amount: extra = 0, override_mode: mode } = budget;
  if (extra > 0 && mode !== 'forever')
    report.lost(
      report.at(budget, 'override_amount'),
      'Weir has no temporary raises. Edit the Budget instead.',
    );
  const usd = Number((limit + (mode === 'forever' ? extra : 0)).toFixed(9));
  if (usd > MAX_USD)
    report.changed(report.at(budget, 'max_limit'), 'Lowered to $9 million, the most in a window.');
  const wanted = { unit: 'usd', amount: Math.min(usd, MAX_USD), per: budget.reset_duration } as const;
  return fitWindow(context, wanted, report.at(budget, 'reset_duration'));
}

function countsOf(context: Context, limit: RateLimit): Allowance[] {
  return (['request', 'token'] as const).flatMap((kind) => {
    const [amount, per = ''] = [limit[`${kind}_max_limit`], limit[`${kind}_reset_duration`]];
    if (amount === undefined) return [];
    return fitWindow(
      context,
      { unit: `${kind}s`, amount, per },
      context.report.at(limit, `${kind}_reset_duration`),
    );
  });
}

/** A window that Weir lacks becomes the nearest that allows no more, in a burst or on average. */
function fitWindow({ report }: Context, wanted: Allowance, path: FieldPath): Allowance[] {
  if (budgetLimit.safeParse({ requests: 1, per: wanted.per }).success) return [wanted];
  const ms = readDurationMs(wanted.per, path, report);
  if (ms === undefined) return [];
  if (ms === 0) return report.fault(path, 'Write a duration above zero.') ?? [];
  // A count of seconds or minutes has at most five digits.
  const smallest = ms > durationMs('99999m') ? 1 : ms > durationMs('99999s') ? 2 : 3;
  const per =
    ms >= LONGEST_MS ? '365d' : formatDuration(Math.max(ms, SHORTEST_MS), ['h', 'm', 's'].slice(0, smallest));
  const amount = ms > LONGEST_MS ? share(wanted.unit, wanted.amount, ms / LONGEST_MS) : wanted.amount;
  if (durationMs(per) !== ms)
    report.changed(
      path,
      `Weir's windows run from 30s to 1Y. This is now ${amount} ${wanted.unit} per ${per}.`,
    );
  return [{ unit: wanted.unit, amount, per }];
}
