import { MAX_ID_LENGTH } from '../../protocols/named/find-named.ts';
import { kindByShape } from '../../protocols/named/id-shapes.ts';
import {
  isStandalone,
  type Owner,
  type OwnerEntry,
  type OwnerList,
  type OwnerStore,
  ownerEntry,
  type StateId,
} from '../../stores/owner-store.ts';
import type { Write } from '../../stores/pending-writes.ts';
import type { Attempt } from '../attempt.ts';
import type { Exchange } from '../exchange.ts';
import type { Services } from '../services.ts';

/** A real request uses one conversation and a container or two. */
const MAX_FIRST_USES = 100;
/** Of a key's room for owners. */
const FIRST_USE_SHARE = 1 / 4;
const ENTRY_BYTES = 150;

/** Records what a call has left with its provider. The answer goes out even if that has to wait. Never rejects. */
export function rememberState(
  exchange: Exchange,
  attempt: Attempt,
  issued: readonly StateId[] = [],
): Promise<unknown> | undefined {
  const { services, request } = exchange;
  const named = request?.state ?? [];
  const owner = issued.length + named.length > 0 && ownerOf(exchange, attempt);
  if (!owner) return undefined;
  const { usage, estimated } = attempt;
  const tokens = usage && !estimated ? usage.inputTokens + usage.outputTokens : undefined;
  // Or naming another's conversation as a container would shut its user out.
  const firstUsed = named.filter(
    ({ need, id, kind }) => need === 'claim' && (kindByShape(id) ?? kind) === kind,
  );
  return Promise.all([
    rememberOwner(services, madeAnew(exchange, issued), { ...owner, tokens }),
    // What was made elsewhere has no known size.
    attempt.error ? undefined : rememberOwner(services, firstUsed.slice(0, MAX_FIRST_USES), owner, true),
  ]);
}

/**
 * A container can be used while its stream goes on, and until it is recorded any key could claim it. Responses and
 * items wait for the end, which gives their size.
 */
export function rememberInStream(exchange: Exchange, attempt: Attempt, issued: readonly StateId[]): void {
  const things = issued.filter(isStandalone);
  const owner = things.length > 0 && ownerOf(exchange, attempt);
  if (owner) void rememberOwner(exchange.services, madeAnew(exchange, things), owner);
}

function ownerOf({ key }: Exchange, { key: providerKey, target }: Attempt): Owner | undefined {
  if (!key || !providerKey) return undefined;
  return {
    virtualKey: key.id,
    provider: target.provider.name,
    key: providerKey.name,
    model: target.model.name,
  };
}

/** A reply can repeat the request, as a compaction does. That makes nothing the caller's. */
function madeAnew({ request }: Exchange, issued: readonly StateId[]): StateId[] {
  const named = (request?.state ?? []).map(({ id }) => id);
  const repeated = new Set(named.filter(({ length }) => length <= MAX_ID_LENGTH));
  return issued.filter(({ id }) => !repeated.has(id));
}

export function rememberOwner(
  { owners, pendingWrites, storeRoom, settings }: Services,
  things: readonly StateId[],
  owner: Owner,
  isFirstUse = false,
): Promise<boolean> | undefined {
  if (things.length === 0) return undefined;
  const { virtualKey } = owner;
  const mostBytes = Math.floor(storeRoom.ownersPerKey * (isFirstUse ? FIRST_USE_SHARE : 1));
  const list = { virtualKey, isFirstUse, lifetimeMs: settings.requests.stateLifetime, mostBytes };
  const entries = things.map((thing) => ownerEntry(thing, owner, isFirstUse));
  return pendingWrites.write(virtualKey, ownersWrite(owners, entries, list));
}

let writes = 0;

const ownersWrite = (owners: OwnerStore, entries: OwnerEntry[], list: OwnerList): Write => ({
  name: `owners ${++writes}`,
  bytes: entries.reduce((sum, { text }) => sum + text.length + ENTRY_BYTES, 0),
  run: () => owners.remember(entries, list),
});
