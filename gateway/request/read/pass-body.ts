import type { Exchange } from '../exchange.ts';
import { headerUser } from '../identify/user.ts';

/** Shows the body to each feature and then to the observer, and gives it as they leave it. */
export async function passBody<B extends Buffer | undefined>(
  exchange: Exchange,
  given: B,
): Promise<B | Buffer> {
  let body: B | Buffer = given;
  for (const hooks of exchange.hooks) body = (await hooks.onBody?.(body)) ?? body;
  // A plugin may have changed the headers.
  if (exchange.hooks.length > 0)
    exchange.user = headerUser(exchange.context.headers, exchange.services.settings.requests.userHeaders);
  if (body) exchange.observer.onBody(body);
  return body;
}
