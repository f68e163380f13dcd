import { decimalUsd, toNanoUsd } from '../../../crds/money.ts';
import { csvHead, csvText as text } from '../../base/csv.ts';
import type { LogEntry } from '../log-shapes.ts';

const usd = (value: number | null | undefined) =>
  typeof value === 'number' ? decimalUsd(toNanoUsd(value)) : '';

const COLUMNS: Record<string, (entry: LogEntry) => string | number> = {
  id: ({ id }) => id,
  timestamp: ({ timestamp }) => timestamp,
  ...Object.fromEntries(
    (
      [
        'request_id',
        'object',
        'status',
        'virtual_key_id',
        'team_id',
        'customer_id',
        'provider',
        'model',
        'requested_model',
        'selected_key_id',
        'routing_rule_id',
      ] as const
    ).map((name) => [name, (entry: LogEntry) => text(entry[name])]),
  ),
  status_code: (entry) => entry.status_code,
  error_type: ({ error }) => text(error?.type),
  error_message: ({ error }) => text(error?.message),
  attempts: (entry) => entry.attempt_trail.length,
  latency_ms: ({ latency }) => latency,
  prompt_tokens: (entry) => entry.token_usage.prompt_tokens,
  completion_tokens: (entry) => entry.token_usage.completion_tokens,
  cost_usd: ({ cost }) => usd(cost),
  saved_usd: ({ cache }) => usd(cache?.saved),
  metadata: ({ metadata }) => text(metadata && JSON.stringify(metadata)),
  user: ({ user }) => text(user),
};

export const CSV_HEAD = csvHead(Object.keys(COLUMNS));

export const csvLine = (entry: LogEntry): string =>
  `${Object.values(COLUMNS)
    .map((cell) => cell(entry))
    .join(',')}\r\n`;
