import type { LogEntry } from '../../../api-shapes.ts';
import { NONE, usd } from '../format.ts';
import { Badge, type Tone } from '../ui/parts.tsx';

export const toneOf = (statusCode: number, failed: boolean): Tone =>
  !failed ? 'good' : statusCode >= 400 && statusCode < 500 ? 'warn' : 'bad';

export function Status({ entry: { status, status_code } }: { entry: LogEntry }) {
  if (status === 'processing') {
    return (
      <Badge tone="info">
        processing
        <span class="spinner" />
      </Badge>
    );
  }
  return (
    <Badge tone={toneOf(status_code, status === 'error')}>
      {status_code} {status === 'error' ? 'error' : 'OK'}
    </Badge>
  );
}

export function costOf({ status, cost, estimated }: LogEntry, format = usd): string {
  if (status === 'processing') return NONE;
  if (cost === null) return status === 'error' ? NONE : 'unpriced';
  return `${estimated ? '≈ ' : ''}${format(cost)}`;
}
