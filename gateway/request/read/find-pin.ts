import { badRequest, GatewayError, recordsUnreachable } from '../../base/errors.ts';
import { asCount } from '../../base/json-text.ts';
import type { StateRef } from '../../protocols/protocol.ts';
import type { Ownership, Pin } from '../../stores/owner-store.ts';
import type { StoredObjectKind } from '../../stores/stored-object.ts';
import type { Exchange } from '../exchange.ts';

/** Sends a follow-up to the provider key that holds what it names, and only for the virtual key that owns that. */

const isStoredObject = ({ kind, need }: StateRef) =>
  need === 'own' && (kind === 'file' || kind === 'batch' || kind === 'video');

export async function findPin(exchange: Exchange, allRefs: readonly StateRef[]): Promise<Pin | undefined> {
  exchange.storedTokens = 0;
  const held = await pinOfStoredObjects(exchange, allRefs.filter(isStoredObject));
  const owned = await pinOfOwners(
    exchange,
    allRefs.filter((ref) => !isStoredObject(ref)),
  );
  return held && owned?.required ? sameKey(held, owned) : (held ?? owned);
}

function sameKey(first: Pin, other: Pin): Pin {
  if (first.key === other.key) return first;
  const message = `${other.field}: ProviderKeys "${first.key}" and "${other.key}" each hold a part of what this names. Upload the files together, with x-bf-api-key.`;
  throw badRequest(message, other.field);
}

async function pinOfStoredObjects(exchange: Exchange, refs: readonly StateRef[]): Promise<Pin | undefined> {
  const { services, key } = exchange;
  const virtualKey = key?.id ?? '';
  let pin: Pin | undefined;
  for (const [kind, some] of Map.groupBy(refs, ({ kind }) => kind as StoredObjectKind)) {
    const storedObjects = await services.storedObjects
      .find(
        virtualKey,
        kind,
        some.map(({ id }) => id),
      )
      .catch(recordsUnreachable);
    for (const [index, { id, field, isRead }] of some.entries()) {
      const storedObject = storedObjects[index];
      if (!storedObject)
        throw new GatewayError(
          404,
          'not_found_error',
          `${field}: This key has no ${kind} "${id.slice(0, 80)}".`,
          { param: field },
        );
      if (isRead)
        exchange.storedTokens +=
          (storedObject.isPlain && asCount(storedObject.object.bytes)) || Number.POSITIVE_INFINITY;
      const found = {
        virtualKey,
        provider: storedObject.provider,
        key: storedObject.key,
        model: storedObject.model,
        field,
        required: true,
        storedObject,
      };
      pin = pin ? sameKey(pin, found) : found;
    }
  }
  return pin;
}

const WHOLE_RESPONSES =
  'A model without a Responses API stores nothing: for it, set "store": false and send the whole conversation. ' +
  'In the Vercel AI SDK, that is providerOptions.openai.store.';

/** The request has all that the model reads of it, so it can go on unchecked while Redis is away. */
const isHarmless = ({ need, kind, isRead }: StateRef) => need === 'prefer' && kind === 'item' && !isRead;

/** A key owns a thing only as what it is. What a provider gave to another key is refused as whatever it is named. */
function bearsOn({ kind, need }: StateRef, known: Ownership, virtualKey: string | undefined): boolean {
  const isSameKind = (known.kind ?? kind) === kind;
  if (known.isFirstUse) return isSameKind && need !== 'own';
  return isSameKind || known.virtualKey !== virtualKey || need === 'prefer';
}

async function pinOfOwners(exchange: Exchange, refs: readonly StateRef[]): Promise<Pin | undefined> {
  const { services, key } = exchange;
  if (refs.length === 0) return undefined;
  const owners = await services.owners
    .owners(refs.map(({ id }) => id))
    .catch(() => (refs.every(isHarmless) ? [] : recordsUnreachable()));

  let pin: Pin | undefined;
  for (const [index, ref] of refs.entries()) {
    const { id, field, need, whenLost, isRead } = ref;
    const known = owners[index];
    const owner = known && bearsOn(ref, known, key?.id) ? known : undefined;
    if (owner ? owner.virtualKey !== key?.id : need === 'own') {
      const advice = whenLost ? 'Send the whole conversation.' : WHOLE_RESPONSES;
      const message = `${field}: Nothing stored as "${id.slice(0, 80)}" belongs to this key. ${advice}`;
      throw new GatewayError(404, 'not_found_error', message, { param: field, recovery: whenLost });
    }
    // An item that came with `store: false` has no owner, and the provider has nothing to look up.
    if (isRead && (owner || need !== 'prefer'))
      exchange.storedTokens += owner?.tokens ?? Number.POSITIVE_INFINITY;
    if (owner && !pin?.required) pin = { ...owner, field, required: need !== 'prefer', whenLost };
  }
  return pin;
}
