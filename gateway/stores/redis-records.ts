import { type RedisClient, withDeadline } from '../../clients/redis.ts';
import { claimKey, collectionKeys, shareKeys } from '../../crds/ledger-layout.ts';
import { FOREVER, RECORD_OVERHEAD, type RecordStore } from './record-store.ts';

const PRELUDE = `
local records, places, expiries = KEYS[1], KEYS[2], KEYS[3]
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function textOf(id)
  local expiry = redis.call('ZSCORE', expiries, id)
  return expiry and tonumber(expiry) > now and redis.call('HGET', records, ':' .. id) or ''
end`;

const GET = `${PRELUDE}
local texts = {}
for i, id in ipairs(ARGV) do texts[i] = textOf(id) end
return texts`;

const PAGE = `${PRELUDE}
local after, newestFirst, limit = ARGV[1], ARGV[2] == 'true', tonumber(ARGV[3])
local start = 0
if after ~= '' then
  local rank = redis.call(newestFirst and 'ZREVRANK' or 'ZRANK', places, after)
  if not rank then return false end
  start = rank + 1
end
local page = {}
for i, id in ipairs(redis.call(newestFirst and 'ZREVRANGE' or 'ZRANGE', places, start, start + limit - 1)) do
  page[i] = { id, textOf(id) }
end
return page`;

/** The first release adds and drops records without their shares, so a share may list one that is gone. */
const DROP = `
local shares, sharePlaces, shareRecords = KEYS[4], KEYS[5], KEYS[6]
local function partsOf(member) return string.match(member, '^(%S+) %d+ (%d+) (.*)$') end
local function resize(share, growth)
  if tonumber(redis.call('ZINCRBY', shares, growth, share)) <= 0 then redis.call('ZREM', shares, share) end
  redis.call('HINCRBY', shareRecords, 'bytes', growth)
end
local function leaveShare(id)
  local member = redis.call('HGET', shareRecords, ':' .. id)
  if not member then return nil end
  local share, size = partsOf(member)
  redis.call('HDEL', shareRecords, ':' .. id)
  redis.call('ZREM', sharePlaces, member)
  resize(share, -size)
  return share
end
local function oldestOf(share)
  local member = redis.call('ZRANGEBYLEX', sharePlaces, '[' .. share .. ' ', '(' .. share .. '!', 'LIMIT', 0, 1)[1]
  return member and select(3, partsOf(member))
end
local function drop(old)
  leaveShare(old)
  local size = redis.call('HSTRLEN', records, ':' .. old) + ${RECORD_OVERHEAD}
  if redis.call('HDEL', records, ':' .. old) == 1 then redis.call('HINCRBY', records, 'bytes', -size) end
  redis.call('ZREM', places, old)
  redis.call('ZREM', expiries, old)
end
local function dropEnded(share)
  for _, old in ipairs(redis.call('ZRANGEBYSCORE', expiries, '-inf', string.format('%.0f', now), 'LIMIT', 0, 100)) do
    drop(old)
  end
  for _ = 1, share and 100 or 0 do
    local old = oldestOf(share)
    if not old or redis.call('HEXISTS', records, ':' .. old) == 1 then break end
    leaveShare(old)
  end
end
local function bytesIn(hash) return tonumber(redis.call('HGET', hash, 'bytes') or 0) end
local function bytesOf(share) return tonumber(redis.call('ZSCORE', shares, share) or 0) end`;

const BYTES = `${PRELUDE}${DROP}
local share = ARGV[1] ~= '' and ARGV[1]
dropEnded(share)
return share and bytesOf(share) or bytesIn(records)`;

const PUT = `${PRELUDE}${DROP}
local id, text, lifetime, most = ARGV[1], ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
if ARGV[6] == 'true' and redis.call('HGET', records, ':' .. id) == '' then return end
local growth = #text - redis.call('HSTRLEN', records, ':' .. id)
if redis.call('HSET', records, ':' .. id, text) == 1 then
  growth = growth + ${RECORD_OVERHEAD}
  redis.call('ZADD', places, redis.call('HINCRBY', records, 'place', 1), id)
end
redis.call('ZADD', expiries, string.format('%.0f', now + lifetime), id)
redis.call('HINCRBY', records, 'bytes', growth)
local earlier = leaveShare(id)
local share = ARGV[5] ~= '' and ARGV[5] or earlier
if share then
  local size = #text + ${RECORD_OVERHEAD}
  local member = share .. string.format(' %015.0f %d ', tonumber(redis.call('ZSCORE', places, id)), size) .. id
  redis.call('HSET', shareRecords, ':' .. id, member)
  redis.call('ZADD', sharePlaces, 0, member)
  resize(share, size)
end
dropEnded(share)

local function nextToGo()
  local largest = redis.call('ZRANGE', shares, -1, -1)[1]
  if not largest then return redis.call('ZRANGE', places, 0, 0)[1] end
  if share and bytesOf(share) >= bytesOf(largest) then largest = share end
  -- The records without a share count as one.
  if bytesIn(records) - bytesIn(shareRecords) > bytesOf(largest) then
    for _, old in ipairs(redis.call('ZRANGE', places, 0, 99)) do
      if redis.call('HEXISTS', shareRecords, ':' .. old) == 0 then return old end
    end
  end
  return oldestOf(largest)
end
while bytesIn(records) > most do drop(nextToGo()) end
local last = redis.call('ZRANGE', expiries, -1, -1, 'WITHSCORES')[2]
for _, key in ipairs(KEYS) do redis.call('PEXPIREAT', key, string.format('%.0f', tonumber(last or 1))) end`;

type Script = (keys: string[], ...args: (string | number | readonly string[])[]) => Promise<unknown>;

export function redisRecords(redis: RedisClient): RecordStore {
  function script(name: string, lua: string) {
    redis.defineCommand(name, { numberOfKeys: 6, lua });
    const run = (redis as unknown as Record<string, Script>)[name] as Script;
    return (collection: string, ...args: (string | number | readonly string[])[]) =>
      withDeadline(
        redis,
        run.call(redis, [...collectionKeys(collection), ...shareKeys(collection)], ...args),
      );
  }
  const [get, put, page, bytes] = [
    script('weirGetRecords', GET),
    script('weirPutRecord', PUT),
    script('weirPageRecords', PAGE),
    script('weirRecordBytes', BYTES),
  ];
  return {
    get: async (collection, ids) =>
      ((await get(collection, ids)) as string[]).map((text) => text || undefined),
    async put(collection, id, text, bounds = {}) {
      const { lifetimeMs = FOREVER, collectionBytes = FOREVER, share = '', unlessRemoved = false } = bounds;
      await put(collection, id, text, lifetimeMs, collectionBytes, share, String(unlessRemoved));
    },
    async page(collection, { after = '', newestFirst = false, limit }) {
      const rows = (await page(collection, after, String(newestFirst), limit)) as [string, string][] | null;
      return rows?.map(([id, text]) => ({ id, text }));
    },
    bytes: async (collection, share = '') => Number(await bytes(collection, share)),
    claim: async (name, lifetimeMs) =>
      (await withDeadline(redis, redis.set(claimKey(name), '', 'PX', lifetimeMs, 'NX'))) === 'OK',
  };
}
