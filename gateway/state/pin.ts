import { GatewayError } from '../errors.ts';
import type { Attempt, Exchange } from '../exchange.ts';
import type { StateRef } from '../protocols/protocol.ts';
import type { Pin } from './state-store.ts';

/** Sends a follow-up to the provider key that holds what it names, and only for the virtual key that owns that. */

const MAX_REFS = 10_000;

export async function findPin(
  { services, key }: Exchange,
  allRefs: readonly StateRef[],
): Promise<Pin | undefined> {
  const needed = allRefs.filter(({ need }) => need !== 'prefer');
  if (allRefs.length > MAX_REFS)
    throw new GatewayError(
      400,
      'invalid_request_error',
      `A request may name at most ${MAX_REFS} stored items.`,
    );
  const owners = await services.state.owners(allRefs.map(({ id }) => id)).catch(() => {
    if (needed.length === 0) return [];
    throw new GatewayError(
      503,
      'ledger_unavailable',
      'The owner of stored state cannot be checked while Redis is unreachable.',
      { retryAfterMs: 1000 },
    );
  });

  let pin: Pin | undefined;
  for (const [index, { id, field, need }] of allRefs.entries()) {
    const owner = owners[index];
    if (owner ? owner.virtualKey !== key?.id : need === 'own') {
      const message =
        `${field}: Nothing stored as "${id.slice(0, 80)}" belongs to this key. A model without a Responses API ` +
        'stores nothing: for it, set "store": false and send the whole conversation. In the Vercel AI SDK, that is ' +
        'providerOptions.openai.store.';
      throw new GatewayError(404, 'not_found_error', message, { param: field });
    }
    if (owner && !pin?.required) pin = { ...owner, field, required: need !== 'prefer' };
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
  await services.state
    .remember([...issued, ...claimed], owner, services.settings.requests.stateLifetime)
    .catch(({ message }) => {
      services.log.debug({ cause: message }, 'could not record the owner of stored state');
    });
}
