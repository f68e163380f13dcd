import { type GatewayError, NOT_CONFIGURED } from '../base/errors.ts';
import type { VirtualKey } from '../config/config.ts';
import type { Exchange } from './exchange.ts';
import { identify } from './identify/identify.ts';
import { headerUser } from './identify/user.ts';
import { discardRest } from './read/discard-rest.ts';
import { sendError } from './relay/send-error.ts';

/** The first and the last phase, which every route has: identify → `serve` → log. */
export async function runRequest(
  exchange: Exchange,
  serve: (key: VirtualKey) => Promise<void>,
): Promise<void> {
  const { services, config, client, context, hooks } = exchange;
  try {
    if (client.cancelled || !config) throw client.cancelled ?? NOT_CONFIGURED;
    const key = identify(config, context, services.settings.requests.requiredHeaders, services.now());
    exchange.user = headerUser(context.headers, services.settings.requests.userHeaders);
    exchange.runAs(key);
    await serve(key);
  } catch (error) {
    // A body that trickles is the one that is not waited for.
    if ((error as GatewayError).status !== 408) discardRest(exchange.incoming);
    sendError(exchange, error);
  } finally {
    for (const feature of hooks.toReversed()) if (feature.onEnd) await feature.onEnd();
    exchange.observer.end();
    exchange.releaseBody();
    await exchange.closeFiles();
  }
}
