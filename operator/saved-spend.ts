import type { Checkpoint } from '../clients/counters.ts';
import type { Status } from '../crds/schema/status.ts';
import type { Allowance } from './budget-status.ts';

/** The checkpoints that a Budget's status keeps for Redis. Each is a line: `<counter> <used> <ends> <as of>`. */

/** A busy Budget's status is written every two seconds, and etcd keeps each version for minutes. */
const MAX_SAVED_BYTES = 64 * 1024;
const LINE = /^(.+) (\d{1,16}) (\d{1,15}) (\d{1,15})$/;

export interface NamedCheckpoint extends Checkpoint {
  /** Within its Budget, so that no status can reach another's counters. */
  name: string;
  allowance: Allowance;
}

const isMoney = ({ allowance }: NamedCheckpoint) => Number(allowance.limit.unit === 'usd');

/** What does not fit matters least: dollars go first, and then the fullest. `unread` were never candidates. */
export function saveCheckpoints(
  checkpoints: readonly NamedCheckpoint[],
  unread = 0,
): Pick<Status, 'saved' | 'unsaved'> {
  const worthSaving = checkpoints
    .filter(({ allowance }) => allowance.used > 0)
    .sort((a, b) => isMoney(b) - isMoney(a) || b.allowance.percent - a.allowance.percent);
  const saved: string[] = [];
  let bytes = 0;
  for (const { name, used, endsMs, asOfMs } of worthSaving) {
    const line = `${name} ${used} ${endsMs} ${asOfMs}`;
    bytes += Buffer.byteLength(line);
    if (bytes > MAX_SAVED_BYTES) break;
    saved.push(line);
  }
  return {
    saved: saved.length > 0 ? saved.sort() : undefined,
    unsaved: worthSaving.length - saved.length + unread || undefined,
  };
}

export function savedCheckpoints(status: Status | undefined): Map<string, Checkpoint> {
  const checkpoints = new Map<string, Checkpoint>();
  for (const line of status?.saved ?? []) {
    const [, name, used, endsMs, asOfMs] = LINE.exec(line) ?? [];
    if (name) checkpoints.set(name, { used: Number(used), endsMs: Number(endsMs), asOfMs: Number(asOfMs) });
  }
  return checkpoints;
}
