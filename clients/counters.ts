import { COUNTER_SLACK_MS, counterKey, FOREVER_MS } from '../crds/ledger-layout.ts';
import { type RedisClient, withDeadline } from './redis.ts';
import { addUserList, USER_LIST_FUNCTIONS } from './user-lists.ts';

/** What a counter once read, kept outside Redis. Times are on Redis's clock. */
export interface Checkpoint {
  used: number;
  endsMs: number;
  /** Any time from the start of the count that was read to the reading. It tells that count from a later one. */
  asOfMs: number;
}

export interface CounterCheckpoint extends Checkpoint {
  id: string;
}

export interface StoredCounter extends Checkpoint {
  /** The size that the limit had when it refused a request while nearly full. */
  spent: number;
}

const KEYS_PER_CALL = 500;

/** ARGV starts with the number of counters, whose keys come first. */
const READ = `
local rows = {}
for i = 1, tonumber(ARGV[1]) do rows[i] = redis.call('HMGET', KEYS[i], 'used', 'ends', 'since', 'spent') end
return rows`;

/**
 * A count that began after a checkpoint was read holds only later charges, so the checkpoint is added. Checkpoints
 * overlap, so only the highest counts: that makes the order and the number of restorers irrelevant.
 * A count that began before it and reads lower has gone back, as on a replica that lagged. It is raised,
 * and begins anew so that a higher checkpoint adds to what is charged meanwhile.
 */
const RESTORE = `
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function int(number) return string.format('%.0f', number) end
${USER_LIST_FUNCTIONS}

for i = 1, tonumber(ARGV[1]) do
  local key, userList = KEYS[i], tonumber(ARGV[4 * i + 1])
  local checkpoint, checkpointEnds, asOf = tonumber(ARGV[4 * i - 2]), tonumber(ARGV[4 * i - 1]), tonumber(ARGV[4 * i])
  local stored = redis.call('HMGET', key, 'used', 'ends', 'since', 'restored')
  local used, ends = tonumber(stored[1]) or 0, tonumber(stored[2]) or 0
  local since, restored = tonumber(stored[3]) or 0, tonumber(stored[4]) or 0
  local missing = 0
  if ends <= now then
    used, ends, since, missing = 0, checkpointEnds, now, checkpoint
  elseif asOf < since then
    missing = checkpoint - restored
  else
    since, missing = now, checkpoint - used
  end
  if checkpointEnds > now and missing > 0 then
    ends = math.min(ends, checkpointEnds)
    redis.call('HSET', key, 'used', int(math.min(used + missing, 2 ^ 53 - 1)), 'ends', int(ends),
      'since', int(since), 'restored', int(checkpoint))
    local lifetime = ends - now + ${COUNTER_SLACK_MS}
    if ends >= ${FOREVER_MS} then redis.call('PERSIST', key)
    elseif redis.call('PTTL', key) < lifetime then redis.call('PEXPIRE', key, int(lifetime)) end
    if userList > 0 then list(userList, userOf(key), used + missing, ends) end
  end
end
${READ}`;

export const readCounters = (redis: RedisClient, counters: readonly { id: string }[]) =>
  run(redis, READ, counters, () => []);

/** Puts back what the counters have lost of these checkpoints, and reads them in the same atomic step. */
export const restoreCounters = (redis: RedisClient, checkpoints: readonly CounterCheckpoint[]) =>
  run(redis, RESTORE, checkpoints, ({ id, used, endsMs, asOfMs }, userListOf) => [
    used,
    endsMs,
    asOfMs,
    userListOf(id),
  ]);

async function run<T extends { id: string }>(
  redis: RedisClient,
  script: string,
  counters: readonly T[],
  argumentsOf: (counter: T, userListOf: (id: string) => number) => number[],
): Promise<StoredCounter[]> {
  const stored: StoredCounter[] = [];
  for (let start = 0; start < counters.length; start += KEYS_PER_CALL) {
    const some = counters.slice(start, start + KEYS_PER_CALL);
    const keys = some.map(({ id }) => counterKey(id));
    const places = new Map<string, number>();
    const args = some.flatMap((counter) => argumentsOf(counter, (id) => addUserList(keys, places, id) ?? 0));
    const call = redis.eval(script, keys.length, ...keys, some.length, ...args);
    for (const [used, ends, since, spent] of (await withDeadline(redis, call)) as (string | null)[][]) {
      stored.push({
        used: Number(used),
        endsMs: Number(ends),
        asOfMs: Number(since),
        spent: Number(spent ?? -1),
      });
    }
  }
  return stored;
}
