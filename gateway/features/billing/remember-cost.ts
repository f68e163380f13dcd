import type { Services } from '../../request/services.ts';
import type { KeyCharge } from '../../request/settle/charge-hooks.ts';

export const billingCollection = (virtualKey: string): string => `billing:${virtualKey}`;

/** Keeps a request's cost for `POST /v1/billing`. The answer goes out even if this fails. */
export function rememberCost(
  { records, settings, log }: Services,
  { virtualKey, inferenceId, costNanoUsd }: KeyCharge,
): Promise<void> {
  const { lifetime: lifetimeMs, maxMegabytesPerKey } = settings.billing;
  return records
    .put(billingCollection(virtualKey), inferenceId, String(costNanoUsd), {
      lifetimeMs,
      collectionBytes: maxMegabytesPerKey * 2 ** 20,
    })
    .catch(({ message: cause }) =>
      log.warn({ virtualKey, inferenceId, costNanoUsd, cause }, 'could not keep a cost for billing'),
    );
}
