import { COUNTER_SLACK_MS, FOREVER_MS, userListKeys, userOfCounter } from '../crds/ledger-layout.ts';
import { type RedisClient, withDeadline } from './redis.ts';

/** No resource names the users of a Budget, so each limit lists those who have used it, fullest first. */

export interface UserPage {
  users: string[];
  /** On all pages. */
  total: number;
}

export interface PageRange {
  offset: number;
  count: number;
}

const DROPPED_PER_CALL = 2000;

/** Lua for a script that has `now` and `int`. A list's two keys are `KEYS[at]` and the next. */
export const USER_LIST_FUNCTIONS = `
local function unlist(at, ...)
  redis.call('ZREM', KEYS[at], ...)
  redis.call('ZREM', KEYS[at + 1], ...)
end

local function dropEnded(at, most)
  local ended = redis.call('ZRANGEBYSCORE', KEYS[at + 1], '-inf', int(now), 'LIMIT', 0, most)
  if #ended > 0 then unlist(at, unpack(ended)) end
  return #ended
end

local function userOf(counterKey) return string.match(counterKey, ':user=(.*)$') end

local function list(at, user, use, ends)
  redis.call('ZADD', KEYS[at], int(-use), user)
  if redis.call('ZADD', KEYS[at + 1], 'CH', int(ends), user) == 0 then return end
  -- More leave than join, so a list that nobody reads stays bounded too.
  dropEnded(at, 2)
  local last = tonumber(redis.call('ZRANGE', KEYS[at + 1], -1, -1, 'WITHSCORES')[2])
  for i = at, at + 1 do
    if last >= ${FOREVER_MS} then redis.call('PERSIST', KEYS[i])
    else redis.call('PEXPIRE', KEYS[i], int(last - now + ${COUNTER_SLACK_MS})) end
  end
end`;

const PAGE = `
local now = tonumber(ARGV[3])
if not now then
  local time = redis.call('TIME')
  now = time[1] * 1000 + math.floor(time[2] / 1000)
end
local function int(number) return string.format('%.0f', number) end
${USER_LIST_FUNCTIONS}
if dropEnded(1, ${DROPPED_PER_CALL}) == ${DROPPED_PER_CALL} then return false end
return { redis.call('ZCARD', KEYS[1]), redis.call('ZRANGE', KEYS[1], ARGV[1], ARGV[2]) }`;

/** Adds the list of a user's counter to a script's keys, and gives its place there. Undefined for other counters. */
export function addUserList(
  keys: string[],
  places: Map<string, number>,
  counterId: string,
): number | undefined {
  const limitId = userOfCounter(counterId)?.limitId;
  if (limitId === undefined) return undefined;
  if (!places.has(limitId)) places.set(limitId, keys.push(...userListKeys(limitId)) - 1);
  return places.get(limitId);
}

/** `nowMs` replaces the server's clock. */
export async function readUserPage(
  redis: RedisClient,
  limitId: string,
  { offset, count }: PageRange,
  nowMs?: number,
): Promise<UserPage> {
  // A month's users all end at once. They go in steps, between which Redis serves the ledger.
  for (;;) {
    const call = redis.eval(PAGE, 2, ...userListKeys(limitId), offset, offset + count - 1, nowMs ?? '');
    const page = (await withDeadline(redis, call)) as [number, string[]] | null;
    if (page) return { total: page[0], users: page[1] };
  }
}
