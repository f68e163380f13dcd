import type { Services } from '../../request/services.ts';
import type { KeyCharge } from '../../request/settle/charge-hooks.ts';

export const billingCollection = (virtualKey: string): string => `billing:${virtualKey}`;

/** Keeps a request's cost for `POST /v1/billing`. The answer goes out even if that has to wait. */
export function rememberCost(
  { pendingWrites, storeRoom, settings }: Services,
  { virtualKey, inferenceId, costNanoUsd }: KeyCharge,
): Promise<void> {
  return pendingWrites.put(virtualKey, billingCollection(virtualKey), inferenceId, String(costNanoUsd), {
    lifetimeMs: settings.billing.lifetime,
    collectionBytes: storeRoom.costsPerKey,
  });
}
