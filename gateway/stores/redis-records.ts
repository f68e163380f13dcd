import { type RedisClient, withDeadline } from '../../clients/redis.ts';
import { claimKey, collectionKeys } from '../../crds/ledger-layout.ts';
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

const PUT = `${PRELUDE}
local id, text, lifetime, most = ARGV[1], ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
local function drop(old)
  local size = redis.call('HSTRLEN', records, ':' .. old) + ${RECORD_OVERHEAD}
  redis.call('HDEL', records, ':' .. old)
  redis.call('ZREM', places, old)
  redis.call('ZREM', expiries, old)
  return redis.call('HINCRBY', records, 'bytes', -size)
end

local growth = #text - redis.call('HSTRLEN', records, ':' .. id)
if redis.call('HSET', records, ':' .. id, text) == 1 then
  growth = growth + ${RECORD_OVERHEAD}
  redis.call('ZADD', places, redis.call('HINCRBY', records, 'place', 1), id)
end
redis.call('ZADD', expiries, string.format('%.0f', now + lifetime), id)
local bytes = redis.call('HINCRBY', records, 'bytes', growth)
for _, old in ipairs(redis.call('ZRANGEBYSCORE', expiries, '-inf', string.format('%.0f', now), 'LIMIT', 0, 100)) do
  bytes = drop(old)
end
while bytes > most do bytes = drop(redis.call('ZRANGE', places, 0, 0)[1]) end
local last = redis.call('ZRANGE', expiries, -1, -1, 'WITHSCORES')[2]
for _, key in ipairs(KEYS) do redis.call('PEXPIREAT', key, string.format('%.0f', tonumber(last or 1))) end`;

type Script = (keys: string[], ...args: (string | number | readonly string[])[]) => Promise<unknown>;

export function redisRecords(redis: RedisClient): RecordStore {
  function script(name: string, lua: string) {
    redis.defineCommand(name, { numberOfKeys: 3, lua });
    const run = (redis as unknown as Record<string, Script>)[name] as Script;
    return (collection: string, ...args: (string | number | readonly string[])[]) =>
      withDeadline(redis, run.call(redis, collectionKeys(collection), ...args));
  }
  const [get, put, page] = [
    script('weirGetRecords', GET),
    script('weirPutRecord', PUT),
    script('weirPageRecords', PAGE),
  ];
  return {
    get: async (collection, ids) =>
      ((await get(collection, ids)) as string[]).map((text) => text || undefined),
    async put(collection, id, text, { lifetimeMs = FOREVER, collectionBytes = FOREVER } = {}) {
      await put(collection, id, text, lifetimeMs, collectionBytes);
    },
    async page(collection, { after = '', newestFirst = false, limit }) {
      const rows = (await page(collection, after, String(newestFirst), limit)) as [string, string][] | null;
      return rows?.map(([id, text]) => ({ id, text }));
    },
    claim: async (name, lifetimeMs) =>
      (await withDeadline(redis, redis.set(claimKey(name), '', 'PX', lifetimeMs, 'NX'))) === 'OK',
  };
}
