import { hash } from 'node:crypto';
import type { StoredObject, StoredObjectKind } from './stored-object.ts';

/** `item` is a part of a conversation: an output item, its encrypted content, or a thread's message. */
export type StateKind =
  StoredObjectKind | 'response' | 'item' | 'container' | 'conversation' | 'cache' | 'audio';

export interface StateId {
  kind: StateKind;
  id: string;
}

/** A container, a file or the like, which stands apart from the turns of a conversation. */
export const isStandalone = ({ kind }: StateId): boolean => kind !== 'response' && kind !== 'item';

/** Who made something that a provider holds. */
export interface Owner {
  virtualKey: string;
  provider: string;
  key: string;
  model: string;
  /** The most tokens that it adds to a request that names it, if that is known. */
  tokens?: number;
}

export interface Ownership extends Owner {
  /** Absent from what the first release stored. */
  kind?: StateKind;
  /** No provider returned it: the key was only the first to use it. */
  isFirstUse?: boolean;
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

/** An ownership as it is stored. */
export interface OwnerEntry {
  digest: string;
  text: string;
}

/** One key's entries. First uses are a list of their own, so that they cannot push out what the key made. */
export interface OwnerList {
  virtualKey: string;
  isFirstUse: boolean;
  lifetimeMs: number;
  /** Past this, the list's oldest entries go. Each counts as its text and `OWNER_OVERHEAD`. */
  mostBytes: number;
}

/** Remembers the owners of provider-held state, by a hash of its id. */
export interface OwnerStore {
  owners(ids: readonly string[]): Promise<(Ownership | undefined)[]>;
  /** The first owner stays, except that a first use gives way to what a provider has returned. */
  remember(entries: readonly OwnerEntry[], list: OwnerList): Promise<void>;
}

/** About what Redis spends on an entry beside its text. */
export const OWNER_OVERHEAD = 280;
/** How the text of a first use ends. */
export const FIRST_USE_END = ',true]';

export const digestOf = (id: string): string => hash('sha256', id, 'base64url').slice(0, 22);

export const listName = ({ virtualKey, isFirstUse }: OwnerList): string =>
  `${isFirstUse ? 'used' : 'made'}:${virtualKey}`;

export function ownerEntry({ id, kind }: StateId, owner: Owner, isFirstUse: boolean): OwnerEntry {
  const { virtualKey, provider, key, model, tokens } = owner;
  const fields = [virtualKey, provider, key, model, tokens || null, kind, ...(isFirstUse ? [true] : [])];
  return { digest: digestOf(id), text: JSON.stringify(fields) };
}

export function decodeOwner(text: unknown): Ownership | undefined {
  if (typeof text !== 'string') return undefined;
  const [virtualKey, provider, key, model, tokens, kind, isFirstUse] = JSON.parse(text);
  return { virtualKey, provider, key, model, tokens: tokens ?? undefined, kind, isFirstUse };
}
