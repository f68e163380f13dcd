import type { Redis } from 'ioredis';
import { type RedisClient, withDeadline } from '../../../clients/redis.ts';
import { liveChannel, watchedKey } from '../../../crds/ledger-layout.ts';
import type { LiveFrame, LogEntry } from '../log-shapes.ts';

const FLUSH_MS = 200;
/** Per flush and replica. Nobody reads faster, and Redis has the ledger to serve. */
const MAX_FRAMES = 50;
const MAX_MESSAGE_CHARACTERS = 512 * 1024;
const WATCH_LIFETIME_MS = 30_000;

type Watcher = (frames: string[]) => void;

/** Carries log entries to those who watch any replica. While nobody does, none is serialised or published. */
export class LiveFeed {
  readonly #redis: RedisClient | undefined;
  readonly #channel: string;
  readonly #watchers = new Set<Watcher>();
  #subscription: { client: RedisClient; renewal: NodeJS.Timeout; ready: Promise<unknown> } | undefined;
  #frames: LiveFrame[] = [];
  #skipped = 0;

  constructor(redis: RedisClient | undefined) {
    this.#redis = redis;
    this.#channel = liveChannel(redis && 'db' in redis.options ? (redis.options.db ?? 0) : 0);
  }

  add(operation: 'create' | 'update', payload: LogEntry): void {
    if (!this.#redis && this.#watchers.size === 0) return;
    if (this.#frames.length === 0) setTimeout(() => void this.flush(), FLUSH_MS).unref();
    if (this.#frames.length < MAX_FRAMES) this.#frames.push({ type: 'log', operation, payload });
    else this.#skipped++;
  }

  async flush(): Promise<void> {
    const [frames, skipped, redis] = [this.#frames, this.#skipped, this.#redis];
    [this.#frames, this.#skipped] = [[], 0];
    if (frames.length === 0) return;
    try {
      if (redis && (await withDeadline(redis, redis.exists(watchedKey)))) {
        await withDeadline(redis, redis.publish(this.#channel, serialise(frames, skipped)));
        return;
      }
    } catch {
      // Those who watch here still get this replica's requests.
    }
    if (this.#watchers.size > 0) this.#deliver(serialise(frames, skipped));
  }

  /** Resolves once every replica knows that someone watches, or Redis has failed to say so. */
  async watch(watcher: Watcher): Promise<void> {
    this.#watchers.add(watcher);
    if (this.#redis) this.#subscription ??= this.#subscribe(this.#redis);
    await this.#subscription?.ready;
  }

  unwatch(watcher: Watcher): void {
    this.#watchers.delete(watcher);
    if (this.#watchers.size > 0) return;
    clearInterval(this.#subscription?.renewal);
    this.#subscription?.client.disconnect();
    this.#subscription = undefined;
  }

  #subscribe(redis: RedisClient) {
    // A Cluster has the same method, typed apart.
    const client = (redis as Redis).duplicate();
    const announce = () =>
      withDeadline(redis, redis.set(watchedKey, '1', 'PX', WATCH_LIFETIME_MS)).catch(() => {});
    const subscribed = new Promise<void>((resolve) => {
      client.on('ready', () =>
        client
          .subscribe(this.#channel)
          .then(announce)
          .then(
            () => resolve(),
            () => resolve(),
          ),
      );
    });
    client.on('error', () => {});
    client.on('message', (_channel: string, message: string) => this.#deliver(message));
    const renewal = setInterval(announce, WATCH_LIFETIME_MS / 6).unref();
    return { client, renewal, ready: withDeadline(client, subscribed).catch(() => {}) };
  }

  #deliver(message: string): void {
    const frames = message.split('\n');
    for (const watcher of this.#watchers) watcher(frames);
  }
}

function serialise(frames: LiveFrame[], skippedBefore: number): string {
  const lines: string[] = [];
  let size = 0;
  for (const frame of frames) {
    if (size > MAX_MESSAGE_CHARACTERS) break;
    const line = JSON.stringify(frame);
    size += line.length;
    lines.push(line);
  }
  const count = skippedBefore + frames.length - lines.length;
  if (count > 0) lines.push(JSON.stringify({ type: 'skipped', count } satisfies LiveFrame));
  return lines.join('\n');
}
