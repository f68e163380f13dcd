import type { Exchange } from '../exchange.ts';

/** Shows the body to each feature and then to the observer, and gives it as they leave it. */
export async function passBody<B extends Buffer | undefined>(
  exchange: Exchange,
  given: B,
): Promise<B | Buffer> {
  let body: B | Buffer = given;
  for (const hooks of exchange.hooks) body = (await hooks.onBody?.(body)) ?? body;
  if (body) exchange.observer.onBody(body);
  return body;
}
