import type { BaseServices } from '../../request/base-services.ts';

export const billingCollection = (virtualKey: string): string => `billing:${virtualKey}`;

/** Keeps a request's cost for `POST /v1/billing`. The answer goes out even if this fails. */
export function rememberCost(
  { records, settings, log }: BaseServices,
  virtualKey: string,
  inferenceId: string,
  costNanoUsd: number,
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
