import { calendarSpan } from './calendar.ts';
import { qualifiedName } from './resource.ts';
import type { BudgetEntry, LimitEntry, Window } from './snapshot.ts';

// One script touches the counters of many Budgets, so on Redis Cluster they share a hash tag.
const PREFIX = '{weir}:v1';

/** A counter's name within its Budget. It leaves out the limit's size, so that an edit keeps the usage. */
export function counterName(budget: BudgetEntry, limit: LimitEntry, subject: string | undefined): string {
  const name = `${limit.unit}:${limit.window?.per ?? 'now'}`;
  return subject === undefined ? name : `${name}:${budget.each}=${subject}`;
}

/** Leaves out the Budget's uid, so that re-creating it keeps the usage. */
export const counterId = (budget: BudgetEntry, limit: LimitEntry, subject: string | undefined): string =>
  `${qualifiedName(budget)}:${counterName(budget, limit, subject)}`;

/**
 * A hash. `used` counts the window that ends at `ends` (ms; 0 before first use). `held` is the sum of
 * the holds. `spent` is the limit's size at the time when it refused a request while nearly full.
 * `since` is when this count began, and `restored` is the part of `used` that stands for earlier ones.
 */
export const counterKey = (id: string): string => `${PREFIX}:counter:${id}`;

/**
 * `per: forever` is a window of some 3,000 years, so whatever keeps or restores a window keeps this one. An end
 * from this time on means "never", and its keys do not expire.
 */
export const FOREVER_MS = 1e14;

const USER_MARK = ':user=';

/** For a user's counter: the user, and the id of the limit whose list they are on. Nothing before the user has a "=". */
export function userOfCounter(id: string): { limitId: string; user: string } | undefined {
  const at = id.indexOf(USER_MARK);
  return at < 0 ? undefined : { limitId: id.slice(0, at), user: id.slice(at + USER_MARK.length) };
}

export const limitId = (budget: BudgetEntry, limit: LimitEntry): string =>
  counterId(budget, limit, undefined);

/** The users who have used one limit, as two sorted sets: by their use, negated, and by their window's end. */
export const userListKeys = (id: string): string[] =>
  ['user-use', 'user-ends'].map((part) => `${PREFIX}:${part}:${id}`);

/** A sorted set of the users that one key has named, scored by when their place is free again. */
export const keyUsersKey = (name: string): string => `${PREFIX}:key-users:${name}`;

/** Counters outlive their window and holds by this much. */
export const COUNTER_SLACK_MS = 3_600_000;

/** A sorted set of `<hold id>:<amount>`, scored by expiry. */
export const holdsKey = (id: string): string => `${PREFIX}:holds:${id}`;

/** A hash of the last batch that one gateway process applied (`sequence`) and its `reply`. */
export const writerKey = (writerId: string): string => `${PREFIX}:writer:${writerId}`;

/**
 * A string, for something that a provider holds: `[virtual key, provider, provider key, model, tokens, kind]` in
 * JSON, and then `true` if the key was only the first to use it. The first release wrote no more than the tokens.
 */
export const stateKey = (idDigest: string): string => `${PREFIX}:state:${idDigest}`;

/** One list of a key's state keys: a sorted set of `<digest> <length> <checksum>` by expiry, and a string with its bytes. */
export const ownerListKeys = (list: string): string[] =>
  ['owner-list', 'owner-bytes'].map((part) => `${PREFIX}:${part}:${list}`);

/**
 * One collection of records: a hash of `:<id>` to its text, with the `bytes` of them all and the last `place`;
 * a sorted set by place; and one by expiry.
 */
export const collectionKeys = (collection: string): string[] =>
  ['records', 'places', 'expiries'].map((part) => `${PREFIX}:${part}:${collection}`);

/**
 * Whose the records of a collection are, where keys share it: a sorted set of the shares by their bytes; one of
 * `<share> <place> <bytes> <id>` in order of text; and a hash of `:<id>` to that text, with the `bytes` of them all.
 */
export const shareKeys = (collection: string): string[] =>
  ['shares', 'share-places', 'share-records'].map((part) => `${PREFIX}:${part}:${collection}`);

/** A string that exists while one gateway does a piece of work for all. */
export const claimKey = (name: string): string => `${PREFIX}:claim:${name}`;

/** A string: when one lane of admin logins has caught up with its wrong ones (ms). It expires then. */
export const loginLaneKey = (name: string): string => `${PREFIX}:login-lane:${name}`;

/** A sorted set of digests of the clients that have logged in as admin, scored by when they are forgotten. */
export const knownLoginsKey = `${PREFIX}:known-logins`;

/** A hash of gateway process id to `<snapshot revision> <expiry ms>`. */
export const heartbeatsKey = (namespace: string): string => `${PREFIX}:gateways:${namespace}`;

/** A string that exists while someone watches `/ws` on any gateway. */
export const watchedKey = `${PREFIX}:watched`;

/** Carries `/ws` frames, one to a line. Unlike keys, channels span databases. */
export const liveChannel = (database: number): string => `${PREFIX}:live:${database}`;

/** A hard limit seldom reaches exactly 100%: it counts as spent once it refuses from this level on. */
export const NEARLY_FULL = 0.95;

/** When a counter resets. Unknown for a window that first use has not opened, and for one that never ends. */
export function resetTime(window: Window | undefined, endsMs: number, nowMs: number): number | undefined {
  if (endsMs > nowMs) return endsMs < FOREVER_MS ? endsMs : undefined;
  return window && 'timeZone' in window ? calendarSpan(window.per, window.timeZone, nowMs).endMs : undefined;
}
