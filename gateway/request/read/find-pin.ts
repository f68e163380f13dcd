import { badRequest, GatewayError, recordsUnreachable } from '../../base/errors.ts';
import type { StateRef } from '../../protocols/protocol.ts';
import type { Pin } from '../../stores/owner-store.ts';
import type { StoredObjectKind } from '../../stores/stored-object.ts';
import type { Attempt } from '../attempt.ts';
import type { Exchange } from '../exchange.ts';

/** Sends a follow-up to the provider key that holds what it names, and only for the virtual key that owns that. */

const MAX_REFS = 10_000;

export async function findPin(exchange: Exchange, allRefs: readonly StateRef[]): Promise<Pin | undefined> {
  if (allRefs.length > MAX_REFS)
    throw new GatewayError(
      400,
      'invalid_request_error',
      `A request may name at most ${MAX_REFS} stored items.`,
    );
  const held = await pinOfStoredObjects(
    exchange,
    allRefs.filter(({ kind }) => kind),
  );
  const owned = await pinOfOwners(
    exchange,
    allRefs.filter(({ kind }) => !kind),
  );
  return held && owned?.required ? sameKey(held, owned) : (held ?? owned);
}

function sameKey(first: Pin, other: Pin): Pin {
  if (first.key === other.key) return first;
  const message = `${other.field}: ProviderKeys "${first.key}" and "${other.key}" each hold a part of what this names. Upload the files together, with x-bf-api-key.`;
  throw badRequest(message, other.field);
}

async function pinOfStoredObjects(
  { services, key }: Exchange,
  refs: readonly StateRef[],
): Promise<Pin | undefined> {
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
    for (const [index, { id, field }] of some.entries()) {
      const storedObject = storedObjects[index];
      if (!storedObject)
        throw new GatewayError(
          404,
          'not_found_error',
          `${field}: This key has no ${kind} "${id.slice(0, 80)}".`,
          { param: field },
        );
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

async function pinOfOwners({ services, key }: Exchange, refs: readonly StateRef[]): Promise<Pin | undefined> {
  if (refs.length === 0) return undefined;
  const owners = await services.owners
    .owners(refs.map(({ id }) => id))
    .catch(() => (refs.every(({ need }) => need === 'prefer') ? [] : recordsUnreachable()));

  let pin: Pin | undefined;
  for (const [index, { id, field, need, whenLost }] of refs.entries()) {
    const owner = owners[index];
    if (owner ? owner.virtualKey !== key?.id : need === 'own') {
      const advice = whenLost ? 'Send the whole conversation.' : WHOLE_RESPONSES;
      const message = `${field}: Nothing stored as "${id.slice(0, 80)}" belongs to this key. ${advice}`;
      throw new GatewayError(404, 'not_found_error', message, { param: field, recovery: whenLost });
    }
    if (owner && !pin?.required) pin = { ...owner, field, required: need !== 'prefer', whenLost };
  }
  return pin;
}

/** Records what a call has left with its provider. The answer goes out even if this fails. */
export async function rememberState(
  { services, key, request }: Exchange,
  attempt: Attempt,
  issued: readonly string[] = [],
): Promise<void> {
  const claimed = attempt.error
    ? []
    : (request?.state ?? []).filter(({ need }) => need === 'claim').map(({ id }) => id);
  if (issued.length + claimed.length === 0 || !key || !attempt.key) return;
  const { provider, model } = attempt.target;
  const owner = { virtualKey: key.id, provider: provider.name, key: attempt.key.name, model: model.name };
  await services.owners
    .remember([...issued, ...claimed], owner, services.settings.requests.stateLifetime)
    .catch(({ message }) => {
      services.log.debug({ cause: message }, 'could not record the owner of stored state');
    });
}
