import { operationOf } from '../../protocols/paths.ts';
import type { Feature } from '../../request/features.ts';
import { localHandler } from '../../request/handle-local.ts';
import type { Services } from '../../request/services.ts';
import { billingRoute } from './billing-route.ts';
import { rememberCost } from './remember-cost.ts';

/** Lets a key with `billing: true` look up what each of its requests cost. */
export const billingFeature = (services: Services): Feature => ({
  findHandler: ({ method, path, endpoint }) =>
    !endpoint && method === 'POST' && operationOf(path) === '/billing'
      ? localHandler(billingRoute)
      : undefined,
  onCharge: (charge) => (charge.billing ? rememberCost(services, charge) : undefined),
});
