import { USER_LIST_FUNCTIONS } from '../../clients/user-lists.ts';
import { COUNTER_SLACK_MS, FOREVER_MS, NEARLY_FULL } from '../../crds/ledger-layout.ts';
import { FAIR_PARTS } from './store.ts';

/** How long a writer's last reply is kept. */
const WRITER_LIFETIME_MS = 7 * 86_400_000;

/** Lua unpacks at most some 8,000 values. */
const MAX_UNPACKED = 1000;

export const WRONG_TIME = -1;
export const DATA_LOST = -2;

/**
 * Applies one batch. KEYS: the writer, then each counter's hash and its holds, then any lists of users.
 * ARGV: the batch as JSON, and optionally the time. The reply is flat: now; used, held, ends per counter; refusedBy, temporary,
 * outputTokens, nanoUsd per reservation. If the caller's calendar windows do not hold "now", nothing is
 * applied and the reply is [WRONG_TIME, now]. Nor is anything applied with [DATA_LOST].
 */
export const APPLY_BATCH = `
local batch = cjson.decode(ARGV[1])
local last = redis.call('HMGET', KEYS[1], 'sequence', 'reply')
local applied = tonumber(last[1]) or 0
if last[1] and applied >= batch.sequence then return cmsgpack.unpack(last[2]) end
if batch.follows and applied < batch.follows then return { ${DATA_LOST} } end
-- A replica may lack only this batch, and have been given a checkpoint that includes it.
if batch.doubtedSinceMs then
  for i = 1, #batch.counters do
    local count = redis.call('HMGET', KEYS[2 * i], 'since', 'restored')
    local restored = (tonumber(count[2]) or 0) > 0
    if restored and tonumber(count[1]) >= batch.doubtedSinceMs then return { ${DATA_LOST} } end
  end
end

local now = tonumber(ARGV[2])
if not now then
  local time = redis.call('TIME')
  now = time[1] * 1000 + math.floor(time[2] / 1000)
end
if now < batch.validFromMs or now >= batch.validUntilMs then return { ${WRONG_TIME}, now } end

-- tostring() and cjson keep only 14 digits. '%d' is much the quicker, where it does not overflow.
local function int(number) return string.format(number < 2 ^ 63 and '%d' or '%.0f', number) end
local expiry = int(now + batch.holdLifetimeMs)
local NONE = {}
${USER_LIST_FUNCTIONS}

local amounts = {}
local function amountIn(member)
  amounts[member] = amounts[member] or tonumber(string.match(member, ':(%d+)$'))
  return amounts[member]
end

local function spend(c, amount)
  c.used = c.used + amount
  c.dirty = true
end

local function open(c)
  if c.ends == 0 and c.unit ~= 'concurrent' then
    c.ends = c.calendarEndMs or (now + c.lengthMs)
    redis.call('HSET', c.key, 'since', int(now), 'restored', 0)
    c.dirty = true
  end
end

local function hold(c, amount)
  c.held = c.held + amount
  c.dirty = true
end

local function release(c)
  local removed = 0
  for first = 1, #c.release, ${MAX_UNPACKED} do
    local last = math.min(first + ${MAX_UNPACKED - 1}, #c.release)
    removed = removed + redis.call('ZREM', c.holdsKey, unpack(c.release, first, last))
  end
  if removed == #c.release then
    for _, member in ipairs(c.release) do hold(c, -amountIn(member)) end
  elseif removed > 0 then
    -- Some had expired, and the reply does not say which.
    hold(c, -c.held)
    for _, member in ipairs(redis.call('ZRANGE', c.holdsKey, 0, -1)) do hold(c, amountIn(member)) end
  end
end

for i, c in ipairs(batch.counters) do
  c.key, c.holdsKey, c.added = KEYS[2 * i], KEYS[2 * i + 1], {}
  local stored = redis.call('HMGET', c.key, 'used', 'held', 'ends', 'spent')
  c.used, c.held = tonumber(stored[1]) or 0, tonumber(stored[2]) or 0
  c.ends, c.spent = tonumber(stored[3]) or 0, tonumber(stored[4]) or -1
  c.storedEnds, c.storedSpent = c.ends, c.spent
  if c.ends <= now then c.used, c.ends, c.spent = 0, 0, -1 end

  if c.release then release(c) end
  for _, member in ipairs(c.renew or NONE) do
    hold(c, redis.call('ZADD', c.holdsKey, expiry, member) * amountIn(member))
  end
  if c.held > 0 then
    local expired = redis.call('ZRANGEBYSCORE', c.holdsKey, '-inf', int(now))
    for _, member in ipairs(expired) do hold(c, -amountIn(member)) end
    if #expired > 0 then redis.call('ZREMRANGEBYSCORE', c.holdsKey, '-inf', int(now)) end
  end
  for _, ends in ipairs(c.refunds or NONE) do
    if ends == c.ends and c.used > 0 then spend(c, -1) end
  end
  if c.charge > 0 then
    open(c)
    spend(c, c.charge)
  end
end

local function grantedOutput(r)
  if r.outputPicoUsdPerToken == 0 or (not r.flexible and r.least == r.outputTokens) then return r.outputTokens end
  local function affords(room) return math.floor((room - r.inputNanoUsd) * 1000 / r.outputPicoUsdPerToken) end
  local fair, most, alone = r.outputTokens, r.outputTokens, true
  for _, line in ipairs(r.lines) do
    local c = batch.counters[line.counter + 1]
    if c.unit == 'usd' and line.check == 'fit' then
      local parts = c.held > 0 and ${FAIR_PARTS.shared} or ${FAIR_PARTS.alone}
      fair = math.min(fair, math.floor(affords(line.max - c.used - c.held) / parts))
      most = math.min(most, affords(line.max - c.used))
      alone = alone and c.held == 0
    end
  end
  if r.flexible then return math.max(1, math.min(most, math.max(fair, r.least))) end
  return (alone or r.outputTokens < 2 * r.least) and most == r.outputTokens and most or math.max(fair, r.least)
end

local function amountOf(c, r, nanoUsd)
  return c.unit == 'usd' and nanoUsd or c.unit == 'tokens' and r.inputTokens or 1
end

local function decide(r, nanoUsd)
  local waitingOn = -1
  for i, line in ipairs(r.lines) do
    local c = batch.counters[line.counter + 1]
    local amount, fit = amountOf(c, r, nanoUsd), line.check == 'fit'
    if (line.check == 'under' and c.used >= line.max) or (fit and c.used + amount > line.max) then
      if c.ends > 0 and c.used >= ${NEARLY_FULL} * line.max and c.spent ~= line.max then
        c.spent, c.dirty = line.max, true
      end
      return i - 1, 0
    end
    if fit and waitingOn < 0 and c.used + c.held + amount > line.max then waitingOn = i - 1 end
  end
  return waitingOn, waitingOn < 0 and 0 or 1
end

local function take(r, nanoUsd)
  local ofDollars = r.holdId .. ':' .. int(nanoUsd)
  for _, line in ipairs(r.lines) do
    local c = batch.counters[line.counter + 1]
    local amount = amountOf(c, r, nanoUsd)
    open(c)
    if c.unit == 'requests' then
      spend(c, 1)
    elseif amount > 0 and (c.unit == 'concurrent' or line.check == 'fit') then
      hold(c, amount)
      c.added[#c.added + 1] = expiry
      c.added[#c.added + 1] = c.unit == 'usd' and ofDollars or r.holdId .. ':' .. int(amount)
    end
  end
end

local reply = { now }
local at = 1 + 3 * #batch.counters
for i = 2, at do reply[i] = 0 end
local r = {}
for first = 1, #batch.reserves, 8 do
  r.holdId, r.lineSet, r.inputNanoUsd, r.outputPicoUsdPerToken, r.outputTokens, r.flexible, r.inputTokens, r.least =
    unpack(batch.reserves, first, first + 7)
  r.lines = batch.lineSets[r.lineSet]
  local outputTokens = grantedOutput(r)
  local nanoUsd = r.inputNanoUsd + math.ceil(outputTokens * r.outputPicoUsdPerToken / 1000)
  local refusedBy, temporary = decide(r, nanoUsd)
  if refusedBy < 0 then take(r, nanoUsd) end
  reply[at + 1], reply[at + 2], reply[at + 3] = refusedBy, temporary, outputTokens
  reply[at + 4] = math.min(nanoUsd, 2 ^ 53 - 1)
  at = at + 4
end

for i, c in ipairs(batch.counters) do
  if #c.added > 0 then redis.call('ZADD', c.holdsKey, unpack(c.added)) end
  if c.dirty then
    local lifetime = int(math.max(c.ends - now, batch.holdLifetimeMs) + ${COUNTER_SLACK_MS})
    redis.call('HSET', c.key, 'used', int(c.used), 'held', int(c.held))
    if c.ends ~= c.storedEnds or c.spent ~= c.storedSpent then
      redis.call('HSET', c.key, 'ends', int(c.ends), 'spent', int(c.spent))
    end
    if c.ends >= ${FOREVER_MS} then
      redis.call('PERSIST', c.key)
      if c.held > 0 then redis.call('PERSIST', c.holdsKey) end
    else
      redis.call('PEXPIRE', c.key, lifetime)
      if c.held > 0 then redis.call('PEXPIRE', c.holdsKey, lifetime) end
    end
    if c.userList and c.used + c.held > 0 then
      local use = c.unit == 'concurrent' and c.held or c.used
      list(c.userList, userOf(c.key), use, c.ends > 0 and c.ends or now + batch.holdLifetimeMs)
    elseif c.userList then
      unlist(c.userList, userOf(c.key))
    end
  end
  reply[3 * i - 1], reply[3 * i], reply[3 * i + 1] = math.min(c.used, 2 ^ 53 - 1), c.held, c.ends
end

redis.call('HSET', KEYS[1], 'sequence', int(batch.sequence), 'reply', cmsgpack.pack(reply))
redis.call('PEXPIRE', KEYS[1], ${WRITER_LIFETIME_MS})
return reply
`;
