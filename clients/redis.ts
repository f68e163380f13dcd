import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import type { ConnectionOptions } from 'node:tls';
import { Cluster, Redis, type RedisOptions } from 'ioredis';

export type RedisClient = Redis | Cluster;

export interface RedisAddress {
  mode: 'standalone' | 'sentinel' | 'cluster';
  hosts: { host: string; port: number }[];
  username?: string;
  password?: string;
  sentinelPassword?: string;
  master?: string;
  db: number;
  tls?: ConnectionOptions;
}

const URL_SHAPE = /^redis(s?)(?:\+(sentinel|cluster))?:\/\/(?:(.*)@)?([^/?@]+)(?:\/([^?]*))?(?:\?(.*))?$/s;
const HOST_SHAPE = /^(?:\[(.+)\]|([^:]+))(?::(\d{1,5}))?$/;
const OPTIONS = ['ca', 'cert', 'key', 'servername', 'sentinelPassword'];
const COMMAND_TIMEOUT_MS = 3000;

/** Errors never repeat the URL, which may hold a password. */
export function parseRedisUrl(url: string): RedisAddress {
  const match = URL_SHAPE.exec(url.trim());
  if (!match) {
    throw new Error(
      'The Redis URL must look like redis://host:6379, redis+sentinel://host:26379,host:26379/master ' +
        'or redis+cluster://host:6379,host:6379. Write rediss for TLS.',
    );
  }
  const [, secure, variant, userInfo = '', hostList = '', path = '', search] = match;
  const mode = (variant ?? 'standalone') as RedisAddress['mode'];
  const hosts = hostList.split(',').map((text) => {
    const [, ipv6, name, port] = HOST_SHAPE.exec(text) ?? [];
    const host = ipv6 ?? name;
    if (!host || Number(port) < 1 || Number(port) > 65_535)
      throw new Error('A host in the Redis URL is not of the form host:port.');
    return { host, port: Number(port ?? (mode === 'sentinel' ? 26379 : 6379)) };
  });
  if (mode === 'standalone' && hosts.length > 1) {
    throw new Error(
      'The Redis URL lists several hosts. Start it with redis+sentinel:// or redis+cluster://.',
    );
  }
  const steps = path.split('/').filter(Boolean);
  const master = mode === 'sentinel' ? steps.shift() : undefined;
  if (mode === 'sentinel' && !master)
    throw new Error('End the Sentinel URL with the name of the master: /mymaster.');
  if (!/^\d*$/.test(steps.join('/'))) throw new Error('The path of the Redis URL must be a database number.');

  const query = new URLSearchParams(search?.replaceAll('+', '%2B'));
  if ([...query.keys()].some((name) => !OPTIONS.includes(name))) {
    throw new Error(`The Redis URL takes only these options: ${OPTIONS.join(', ')}.`);
  }
  if (!secure && (query.has('ca') || query.has('cert')))
    throw new Error('A Redis URL with a certificate needs rediss.');
  const [username = '', ...password] = userInfo.split(':');
  return {
    mode,
    hosts,
    username: decode(username),
    password: decode(password.join(':')),
    sentinelPassword: query.get('sentinelPassword') ?? undefined,
    master,
    db: Number(steps[0] ?? 0),
    tls: secure ? tlsOptions(query) : undefined,
  };
}

function decode(text: string): string | undefined {
  try {
    return decodeURIComponent(text) || undefined;
  } catch {
    throw new Error('Write a "%" in the Redis password as %25.');
  }
}

function tlsOptions(query: URLSearchParams): ConnectionOptions {
  const file = (name: string) => {
    const path = query.get(name);
    return path === null ? undefined : readFileSync(path);
  };
  return {
    ca: file('ca'),
    cert: file('cert'),
    key: file('key'),
    servername: query.get('servername') ?? undefined,
  };
}

/** A client that reconnects for ever, and never queues or resends a command: callers decide what is safe. */
export function connectRedis(address: RedisAddress): RedisClient {
  const { mode, hosts, username, password, db, tls } = address;
  const retryDelayMs = (tries: number) => Math.min(tries * 50, 500);
  const options = {
    username,
    password,
    tls,
    protocol: 2,
    connectTimeout: COMMAND_TIMEOUT_MS,
    // Replaces a connection whose peer froze or vanished without closing it.
    socketTimeout: COMMAND_TIMEOUT_MS,
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
  } satisfies RedisOptions;
  const single = {
    ...options,
    db,
    enableOfflineQueue: false,
    retryStrategy: retryDelayMs,
    // A master that was demoted keeps answering, but refuses writes.
    reconnectOnError: (error) => error.message.includes('READONLY'),
  } satisfies RedisOptions;

  let client: RedisClient;
  if (mode === 'cluster') {
    client = new Cluster(hosts, {
      enableOfflineQueue: false,
      clusterRetryStrategy: retryDelayMs,
      redisOptions: options,
    });
  } else if (mode === 'sentinel') {
    client = new Redis({
      ...single,
      sentinels: hosts,
      name: address.master,
      sentinelPassword: address.sentinelPassword,
      sentinelTLS: tls,
      enableTLSForSentinelMode: tls !== undefined,
      sentinelRetryStrategy: retryDelayMs,
      sentinelCommandTimeout: COMMAND_TIMEOUT_MS,
      failoverDetector: true,
    });
  } else client = new Redis({ ...single, ...hosts[0] });

  const remember = (error: Error) => connectionErrors.set(client, error);
  client.on('error', remember);
  client.on('ready', () => connectionErrors.delete(client));
  return client;
}

/** Ends when a new client has connected, has failed to, or has taken too long. Until then its commands fail. */
export async function firstConnection(client: RedisClient): Promise<void> {
  if (client.status === 'ready' || connectionErrors.has(client)) return;
  await once(client, 'ready', { signal: AbortSignal.timeout(COMMAND_TIMEOUT_MS) }).catch(() => {});
}

const connectionErrors = new WeakMap<RedisClient, Error>();

export const whyDisconnected = (client: RedisClient): string =>
  connectionErrors.get(client)?.message ?? 'not connected to Redis';

/**
 * Bounds a command, since ioredis can leave one unsettled when resending is off. The error names the
 * real cause, and is a new one: ioredis attaches the command's arguments, a password among them.
 */
export function withDeadline<T>(client: RedisClient, command: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const fail = (error: Error) => reject(new Error((connectionErrors.get(client) ?? error).message));
    const timer = setTimeout(() => fail(new Error('Redis did not answer in time')), COMMAND_TIMEOUT_MS);
    command.then(resolve, fail).finally(() => clearTimeout(timer));
  });
}

export async function redisTimeMs(client: RedisClient): Promise<number> {
  const [seconds, micros] = await client.time();
  return Number(seconds) * 1000 + Math.floor(Number(micros) / 1000);
}
