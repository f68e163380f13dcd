import { hash } from 'node:crypto';
import { formatAmount, formatLimit, inUnit, percentUsed } from '../../../crds/allowances.ts';
import { resetTime } from '../../../crds/ledger-layout.ts';
import { qualifiedName } from '../../../crds/resource.ts';
import type { Counter } from '../../ledger/ledger.ts';
import type { Level } from './thresholds.ts';

export type Alert = ReturnType<typeof alertOf>;

const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;' };
const NANO_USD_PER_CENT = 1e7;

/** A client chooses a user's name, which must not become a mention, a labelled link or a line of its own. */
const quoted = (name: string) =>
  `"${name
    .replace(/[&<>]/g, (character) => ENTITIES[character] as string)
    .replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, ' ')
    .replaceAll('"', "'")
    // Slack links a bare URL, and its look-alikes take a bare @channel for a mention.
    .replace(/(?<!\w)@|:(?=\/\/)/g, '$&\u200b')}"`;

function whose({ budget: { each }, subject }: Counter): string {
  if (!each) return '';
  const kind = each === 'virtualKey' ? 'key' : each;
  return subject ? ` for ${kind} ${quoted(subject)}` : ` for requests with no ${kind}`;
}

/** The body that a webhook gets. */
export function alertOf(counter: Counter, threshold: number, level: Level, endsMs: number, nowMs: number) {
  const { budget, limit, subject } = counter;
  const { unit, window } = limit;
  const { used, max } = level;
  const resetsAtMs = resetTime(window, endsMs, nowMs);
  const resetsAt = resetsAtMs === undefined ? null : new Date(resetsAtMs).toISOString();
  const cents = unit === 'usd' && used >= 100 * NANO_USD_PER_CENT;
  const shown = cents
    ? `$${(Math.floor(used / NANO_USD_PER_CENT) / 100).toFixed(2)}`
    : formatAmount(unit, used);
  const refusing = budget.enforcement !== 'observe' && threshold >= 100;
  return {
    text:
      `Budget ${quoted(qualifiedName(budget))} has reached ${threshold}%${whose(counter)}: ` +
      `${shown} of ${formatLimit({ ...limit, max })}.${refusing ? ' It is refusing requests.' : ''}` +
      (resetsAt ? ` It resets at ${resetsAt}.` : ''),
    mrkdwn: false,
    /** The same if the alert is ever sent twice. */
    id: hash('sha256', `${counter.id}@${endsMs} ${threshold} ${max}`).slice(0, 32),
    time: new Date(nowMs).toISOString(),
    namespace: budget.namespace,
    budget: budget.name,
    enforcement: budget.enforcement,
    each: budget.each ?? null,
    subject: subject ?? null,
    threshold,
    unit,
    per: window?.per ?? null,
    limit: inUnit(unit, max),
    used: inUnit(unit, used),
    percent: Math.floor(percentUsed(used, max)),
    resetsAt,
  };
}
