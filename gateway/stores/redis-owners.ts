import { type RedisClient, withDeadline } from '../../clients/redis.ts';
import { ownerListKeys, stateKey } from '../../crds/ledger-layout.ts';
import {
  decodeOwner,
  digestOf,
  FIRST_USE_END,
  listName,
  OWNER_OVERHEAD,
  type OwnerStore,
  type Ownership,
} from './owner-store.ts';

/** Ids in one command, so that neither the gateway nor the ledger's Redis is held up. */
const STEP = 500;

// The entries' keys are in the slot of the list's, so a Cluster lets the script reach them.
const REMEMBER = `
local list, size = KEYS[1], KEYS[2]
local prefix, lifetime, most = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function isFirstUse(text) return string.sub(text, -${FIRST_USE_END.length}) == '${FIRST_USE_END}' end
local function memberOf(digest, text) return digest .. ' ' .. #text .. ' ' .. string.sub(redis.sha1hex(text), 1, 8) end

local bytes = tonumber(redis.call('GET', size) or 0)
-- Later than any other, so that the list keeps its order within a millisecond.
local latest = tonumber(redis.call('ZRANGE', list, -1, -1, 'WITHSCORES')[2] or 0)
local ends = string.format('%.0f', math.max(now + lifetime, latest + 1))
for i = 4, #ARGV, 2 do
  local digest, text = ARGV[i], ARGV[i + 1]
  local known = redis.call('GET', prefix .. digest)
  if not known or (isFirstUse(known) and not isFirstUse(text)) then
    redis.call('SET', prefix .. digest, text, 'PX', ARGV[2])
    bytes = bytes + redis.call('ZADD', list, ends, memberOf(digest, text)) * (#text + ${OWNER_OVERHEAD})
  end
end
for _ = 1, ${4 * STEP} do
  local oldest = redis.call('ZRANGE', list, 0, 0, 'WITHSCORES')
  if not oldest[1] then bytes = 0 break end
  if bytes <= most and tonumber(oldest[2]) > now then break end
  local digest, length = string.match(oldest[1], '^(%S+) (%d+)')
  local text = redis.call('GET', prefix .. digest)
  -- It may have another owner by now.
  if text and memberOf(digest, text) == oldest[1] then redis.call('DEL', prefix .. digest) end
  redis.call('ZREM', list, oldest[1])
  bytes = bytes - length - ${OWNER_OVERHEAD}
end
redis.call('SET', size, string.format('%.0f', bytes))
local last = redis.call('ZRANGE', list, -1, -1, 'WITHSCORES')[2]
for _, key in ipairs(KEYS) do redis.call('PEXPIREAT', key, string.format('%.0f', tonumber(last or 1))) end`;

type Scripted = RedisClient & {
  weirRememberOwners(keys: string[], ...args: (string | number | string[])[]): Promise<unknown>;
};

export function redisOwnerStore(client: RedisClient): OwnerStore {
  client.defineCommand('weirRememberOwners', { numberOfKeys: 2, lua: REMEMBER });
  const redis = client as Scripted;
  return {
    async owners(ids) {
      const owners: (Ownership | undefined)[] = [];
      for (let at = 0; at < ids.length; at += STEP) {
        const keys = ids.slice(at, at + STEP).map((id) => stateKey(digestOf(id)));
        owners.push(...(await withDeadline(redis, redis.mget(keys))).map(decodeOwner));
      }
      return owners;
    },
    async remember(entries, list) {
      const keys = ownerListKeys(listName(list));
      for (let at = 0; at < entries.length; at += STEP) {
        const pairs = entries.slice(at, at + STEP).flatMap(({ digest, text }) => [digest, text]);
        await withDeadline(
          redis,
          redis.weirRememberOwners(keys, stateKey(''), list.lifetimeMs, list.mostBytes, pairs),
        );
      }
    },
  };
}
