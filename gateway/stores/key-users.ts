import { type RedisClient, withDeadline } from '../../clients/redis.ts';
import { FOREVER_MS, keyUsersKey } from '../../crds/ledger-layout.ts';

export interface PlaceRequest {
  most: number;
  lifetimeMs: number;
  /** False while Redis is known to be away. */
  shared: boolean;
}

export interface Place {
  taken: boolean;
  /** How long the user keeps it. If none was taken, how long until one is free, where that is known. */
  forMs?: number;
}

const SWEEP_INTERVAL_MS = 10_000;
/** A place given without Redis is soon asked for again, so that it comes to count on every replica. */
const UNSHARED_LIFETIME_MS = 600_000;

const TAKE = `
local key, user, most, lifetime = KEYS[1], ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function int(number) return string.format('%.0f', number) end
local function endAt(rank) return tonumber(redis.call('ZRANGE', key, rank, rank, 'WITHSCORES')[2]) end

local ends = tonumber(redis.call('ZSCORE', key, user))
if ends and ends > now then return { 1, ends - now } end
local ended = redis.call('ZCOUNT', key, '-inf', int(now))
if redis.call('ZCARD', key) - ended >= most then return { 0, endAt(ended) - now } end
redis.call('ZADD', key, int(now + lifetime), user)
if ends then ended = ended - 1 end
if ended > 0 then redis.call('ZREMRANGEBYRANK', key, 0, math.min(ended, 100) - 1) end
if lifetime < ${FOREVER_MS} then redis.call('PEXPIREAT', key, int(endAt(-1))) end
return { 1, lifetime }`;

type Scripted = RedisClient & {
  weirTakePlace(key: string, user: string, most: number, lifetimeMs: number): Promise<[number, number]>;
};

/** The users that each key has named. Redis is asked once per user and replica; without it, this process counts. */
export class KeyUsers {
  readonly #redis: Scripted | undefined;
  readonly #now: () => number;
  /** By key, and then by user: when the place is free again. */
  readonly #known = new Map<string, Map<string, number>>();
  #sweepAtMs = 0;

  constructor(redis: RedisClient | undefined, now: () => number = Date.now) {
    redis?.defineCommand('weirTakePlace', { numberOfKeys: 1, lua: TAKE });
    this.#redis = redis as Scripted | undefined;
    this.#now = now;
  }

  /** Never rejects. */
  async take(name: string, user: string, request: PlaceRequest): Promise<Place> {
    const nowMs = this.#now();
    const endsMs = this.#known.get(name)?.get(user) ?? 0;
    if (endsMs > nowMs) return { taken: true, forMs: endsMs - nowMs };
    if (nowMs >= this.#sweepAtMs) this.#sweep(nowMs);

    const answer =
      this.#redis && request.shared ? await this.#ask(this.#redis, name, user, request) : undefined;
    const users = this.#known.get(name) ?? new Map<string, number>();
    const place = answer ?? this.#decideAlone(users, user, request);
    if (place.taken) this.#known.set(name, users.set(user, nowMs + (place.forMs ?? 0)));
    return place;
  }

  #ask(redis: Scripted, name: string, user: string, { most, lifetimeMs }: PlaceRequest) {
    return withDeadline(redis, redis.weirTakePlace(keyUsersKey(name), user, most, lifetimeMs)).then(
      ([taken, forMs]): Place => ({ taken: taken === 1, forMs }),
      () => undefined,
    );
  }

  #decideAlone(users: ReadonlyMap<string, number>, user: string, { most, lifetimeMs }: PlaceRequest): Place {
    if (users.size >= most && !users.has(user)) return { taken: false };
    return { taken: true, forMs: this.#redis ? Math.min(lifetimeMs, UNSHARED_LIFETIME_MS) : lifetimeMs };
  }

  #sweep(nowMs: number): void {
    this.#sweepAtMs = nowMs + SWEEP_INTERVAL_MS;
    for (const [name, users] of this.#known) {
      for (const [user, endsMs] of users) if (endsMs <= nowMs) users.delete(user);
      if (users.size === 0) this.#known.delete(name);
    }
  }
}
