import type { IncomingHttpHeaders } from 'node:http';
import { percentUsed } from '../../../crds/allowances.ts';
import type { ConditionVariables } from '../../../crds/condition.ts';
import { header } from '../../base/headers.ts';
import type { VirtualKey } from '../../config/config.ts';
import type { Counter, Reading } from '../../ledger/ledger.ts';
import { KEY_HEADERS, KEY_PARAMETER } from '../identify/identify.ts';

/** Patterns run in linear time, and this bounds the line: a rule does not see a longer value. */
const MAX_VALUE_LENGTH = 1024;
const MAX_ENTRIES = 100;
const HIDDEN_HEADERS = new Set([...KEY_HEADERS, 'cookie', 'proxy-authorization']);

export const USAGE_VARIABLES = { budget_used: 'usd', tokens_used: 'tokens', request: 'requests' } as const;

class HeaderMap extends Map<string, string> {
  override get(name: string): string | undefined {
    return super.get(String(name).toLowerCase());
  }

  override has(name: string): boolean {
    return super.has(String(name).toLowerCase());
  }
}

const NONE = new Map<string, string>();

function visible(entries: Iterable<[string, string]>, into: Map<string, string>): Map<string, string> {
  for (const [name, value] of entries) {
    if (into.size === MAX_ENTRIES) break;
    if (Math.max(name.length, value.length) <= MAX_VALUE_LENGTH) into.set(name, value);
  }
  return into;
}

function headerEntries(headers: IncomingHttpHeaders): [string, string][] {
  const entries: [string, string][] = [];
  for (const name of Object.keys(headers))
    if (!HIDDEN_HEADERS.has(name)) entries.push([name, header(headers, name) ?? '']);
  return entries;
}

export function requestVariables(
  { id, entry, ruleReads }: VirtualKey,
  user: string | undefined,
  type: string,
  headers: IncomingHttpHeaders,
  query: URLSearchParams,
): ConditionVariables {
  return {
    model: '',
    provider: '',
    request_type: type,
    headers: ruleReads.has('headers') ? visible(headerEntries(headers), new HeaderMap()) : NONE,
    params: ruleReads.has('params')
      ? visible(
          [...query].filter(([name]) => name !== KEY_PARAMETER),
          new Map(),
        )
      : NONE,
    virtual_key_id: entry.tenant ? id : entry.name,
    virtual_key_name: entry.name,
    team_id: entry.team ?? '',
    team_name: entry.team ?? '',
    customer_id: entry.customer ?? '',
    customer_name: entry.customer ?? '',
    user: user ?? '',
    budget_used: 0,
    tokens_used: 0,
    request: 0,
  };
}

/** The percent used of the fullest limit in each unit. All 0 when the ledger cannot be read. */
export function usageVariables(counters: readonly Counter[], reading: Reading | undefined) {
  const fullest = (unit: string) =>
    counters.reduce((most, { limit }, index) => {
      const used = limit.unit === unit ? reading?.states[index]?.used : undefined;
      return used === undefined ? most : Math.max(most, percentUsed(used, limit.max));
    }, 0);
  return Object.fromEntries(Object.entries(USAGE_VARIABLES).map(([name, unit]) => [name, fullest(unit)]));
}
