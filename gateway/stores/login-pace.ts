import { type RedisClient, withDeadline } from '../../clients/redis.ts';
import { knownLoginsKey, loginLaneKey } from '../../crds/ledger-layout.ts';
import { BoundedMap } from '../base/bounded-map.ts';

/** Logins that share a pace: `burst` wrong ones at once, and then one in each `intervalMs`. */
export interface Lane {
  name: string;
  burst: number;
  intervalMs: number;
}

export interface LoginTry {
  isRight: boolean;
  /** A digest of what the client shows of itself. */
  client: string;
  lanes: Lane[];
  /** Replaces `lanes` for a client that has logged in before. */
  knownLane?: Lane;
}

/** A try that would have to wait longer than this is not judged, and leaves no trace. */
export const MAX_LOGIN_WAIT_MS = 10_000;
const KNOWN = { most: 1000, lifetimeMs: 30 * 86_400_000 };
/** Far more than the lanes' own pace can open before the first of them ends. */
const MAX_LOCAL_LANES = 10_000;

/** KEYS: the known clients, then `knownLane` if there is one, then `lanes`. A lane's value is when it has caught up. */
const WAIT = `
local try = cjson.decode(ARGV[1])
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function int(number) return string.format('%.0f', number) end

local lanes, first = try.lanes, try.knownLane and 3 or 2
if try.knownLane and (tonumber(redis.call('ZSCORE', KEYS[1], try.client)) or 0) > now then
  lanes, first = { try.knownLane }, 2
end
local wait = 0
for i, lane in ipairs(lanes) do
  lane.key = KEYS[first + i - 1]
  lane.ends = math.max(now, tonumber(redis.call('GET', lane.key)) or 0) + lane.intervalMs
  wait = math.max(wait, lane.ends - now - lane.burst * lane.intervalMs)
end
if wait > ${MAX_LOGIN_WAIT_MS} then return wait end
if try.isRight then
  redis.call('ZADD', KEYS[1], int(now + ${KNOWN.lifetimeMs}), try.client)
  redis.call('ZREMRANGEBYRANK', KEYS[1], 0, ${-KNOWN.most - 1})
  redis.call('PEXPIRE', KEYS[1], ${KNOWN.lifetimeMs})
else
  for _, lane in ipairs(lanes) do redis.call('SET', lane.key, int(lane.ends), 'PX', int(lane.ends - now)) end
end
return wait`;

type Scripted = RedisClient & { weirLoginWait(keyCount: number, ...keysAndTry: string[]): Promise<number> };

/**
 * Says how long a login must wait for its verdict. The wait is the same for a right and a wrong one, and a wrong
 * one takes its turn in the same atomic step, so neither parallel guesses nor hanging up early get round the pace.
 */
export class LoginPace {
  readonly #redis: Scripted | undefined;
  readonly #isRedisUp: () => boolean;
  readonly #laneEndsMs = new BoundedMap<string, number>(MAX_LOCAL_LANES);
  readonly #knownUntilMs = new BoundedMap<string, number>(KNOWN.most);

  constructor(redis?: RedisClient, isRedisUp = () => true) {
    redis?.defineCommand('weirLoginWait', { lua: WAIT });
    this.#redis = redis as Scripted | undefined;
    this.#isRedisUp = isRedisUp;
  }

  /** Never rejects. This process keeps count too, to go on from there when Redis is away. */
  async waitMs(login: LoginTry): Promise<number> {
    const sharedMs = this.#redis && this.#isRedisUp() ? await this.#ask(this.#redis, login) : undefined;
    if (sharedMs !== undefined && sharedMs > MAX_LOGIN_WAIT_MS) return sharedMs;
    const localMs = this.#decideAlone(login);
    return sharedMs ?? localMs;
  }

  #ask(redis: Scripted, login: LoginTry): Promise<number | undefined> {
    const lanes = login.knownLane ? [login.knownLane, ...login.lanes] : login.lanes;
    const keys = [knownLoginsKey, ...lanes.map(({ name }) => loginLaneKey(name))];
    return withDeadline(redis, redis.weirLoginWait(keys.length, ...keys, JSON.stringify(login))).catch(
      () => undefined,
    );
  }

  /** The same as the script. */
  #decideAlone({ isRight, client, lanes, knownLane }: LoginTry): number {
    const nowMs = Date.now();
    const isKnown = knownLane && (this.#knownUntilMs.get(client) ?? 0) > nowMs;
    const turns = (isKnown ? [knownLane] : lanes).map(({ name, burst, intervalMs }) => {
      const endsMs = Math.max(nowMs, this.#laneEndsMs.get(name) ?? 0) + intervalMs;
      return { name, endsMs, waitMs: endsMs - nowMs - burst * intervalMs };
    });
    const waitMs = Math.max(0, ...turns.map((turn) => turn.waitMs));
    if (waitMs > MAX_LOGIN_WAIT_MS) return waitMs;
    if (isRight) setNewest(this.#knownUntilMs, client, nowMs + KNOWN.lifetimeMs);
    else for (const { name, endsMs } of turns) setNewest(this.#laneEndsMs, name, endsMs);
    return waitMs;
  }
}

function setNewest(map: Map<string, number>, key: string, value: number): void {
  map.delete(key);
  map.set(key, value);
}
