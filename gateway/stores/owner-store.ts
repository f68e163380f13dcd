import { hash } from 'node:crypto';
import { type RedisClient, withDeadline } from '../../clients/redis.ts';
import { stateKey } from '../../crds/ledger-layout.ts';
import { openSqliteFile } from '../base/sqlite-file.ts';
import type { StoredObject } from './stored-object.ts';

/** Who made something that a provider holds. */
export interface Owner {
  virtualKey: string;
  provider: string;
  key: string;
  model: string;
}

/** Where a follow-up has to go, because of the state that `field` names. */
export interface Pin extends Owner {
  field: string;
  /** No other provider can serve the request. */
  required: boolean;
  /** For the error when that provider cannot be reached. */
  whenLost?: Record<string, unknown>;
  storedObject?: StoredObject;
}

/** Remembers the owners of provider-held state, by a hash of its id. The first owner stays. */
export interface OwnerStore {
  owners(ids: readonly string[]): Promise<(Owner | undefined)[]>;
  remember(ids: readonly string[], owner: Owner, lifetimeMs: number): Promise<void>;
}

const FORMAT_VERSION = 1;
const digest = (id: string) => hash('sha256', id, 'base64url').slice(0, 22);
const encode = ({ virtualKey, provider, key, model }: Owner) =>
  JSON.stringify([virtualKey, provider, key, model]);

function decode(text: unknown): Owner | undefined {
  if (typeof text !== 'string') return undefined;
  const [virtualKey, provider, key, model] = JSON.parse(text);
  return { virtualKey, provider, key, model };
}

export function redisOwnerStore(redis: RedisClient): OwnerStore {
  const keyOf = (id: string) => stateKey(digest(id));
  return {
    owners: async (ids) => (await withDeadline(redis, redis.mget(ids.map(keyOf)))).map(decode),
    async remember(ids, owner, lifetimeMs) {
      await withDeadline(
        redis,
        Promise.all(ids.map((id) => redis.set(keyOf(id), encode(owner), 'PX', lifetimeMs, 'NX'))),
      );
    },
  };
}

export function embeddedOwnerStore(dataDir: string, now = Date.now): OwnerStore {
  const db = openSqliteFile(
    dataDir,
    'state.sqlite',
    FORMAT_VERSION,
    `CREATE TABLE IF NOT EXISTS owners (id TEXT PRIMARY KEY, owner TEXT NOT NULL, ends_ms INTEGER NOT NULL);
    CREATE INDEX IF NOT EXISTS owners_by_end ON owners (ends_ms)`,
  );
  const select = db.prepare('SELECT owner FROM owners WHERE id = ? AND ends_ms > ?');
  const insert = db.prepare('INSERT OR IGNORE INTO owners VALUES (?, ?, ?)');
  const expire = db.prepare('DELETE FROM owners WHERE ends_ms <= ?');
  return {
    owners: async (ids) => ids.map((id) => decode(select.get(digest(id), now())?.owner)),
    async remember(ids, owner, lifetimeMs) {
      expire.run(now());
      for (const id of ids) insert.run(digest(id), encode(owner), now() + lifetimeMs);
    },
  };
}
