import { heartbeatsKey } from '../crds/ledger-layout.ts';
import { type RedisClient, withDeadline } from './redis.ts';

export const HEARTBEAT_INTERVAL_MS = 2000;
const HEARTBEAT_LIFETIME_MS = 10_000;

const NOW = "local time = redis.call('TIME') local now = time[1] * 1000 + math.floor(time[2] / 1000)";

const BEAT = `${NOW}
redis.call('HSET', KEYS[1], ARGV[1], string.format('%s %.0f', ARGV[2], now + ARGV[3]))
redis.call('PEXPIRE', KEYS[1], ARGV[3])`;

const LIVE_REVISIONS = `${NOW}
local beats, revisions = redis.call('HGETALL', KEYS[1]), {}
for i = 1, #beats, 2 do
  local revision, expiry = string.match(beats[i + 1], '(%d+) (%d+)')
  if tonumber(expiry) > now then revisions[#revisions + 1] = revision else redis.call('HDEL', KEYS[1], beats[i]) end
end
return revisions`;

/** Which snapshot each gateway of one installation serves. Gateways write; the operator reads. */
export class Heartbeats {
  readonly #redis: RedisClient;
  readonly #key: string;

  constructor(redis: RedisClient, namespace: string) {
    this.#redis = redis;
    this.#key = heartbeatsKey(namespace);
  }

  async beat(gatewayId: string, revision: number): Promise<void> {
    await withDeadline(
      this.#redis,
      this.#redis.eval(BEAT, 1, this.#key, gatewayId, revision, HEARTBEAT_LIFETIME_MS),
    );
  }

  async leave(gatewayId: string): Promise<void> {
    await withDeadline(this.#redis, this.#redis.hdel(this.#key, gatewayId));
  }

  async liveRevisions(): Promise<number[]> {
    const revisions = await withDeadline(this.#redis, this.#redis.eval(LIVE_REVISIONS, 1, this.#key));
    return (revisions as string[]).map(Number);
  }
}
