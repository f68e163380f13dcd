import type { VirtualKey } from '../config/config.ts';
import { NOT_CONFIGURED } from '../errors.ts';
import type { Exchange } from '../exchange.ts';
import { identify } from '../identify/identify.ts';
import { runHttpPost, runHttpPre } from '../plugins/http-hooks.ts';
import type { ClientProtocol } from '../protocols/protocol.ts';
import { record } from '../record/record.ts';
import { replyHeaders } from '../relay/reply-headers.ts';
import { sendError } from '../relay/send-error.ts';

/** A route that Weir answers by itself. It needs a virtual key, and no Budget sees it. */
export interface OwnRoute {
  type: string;
  protocol: ClientProtocol;
  answer(exchange: Exchange, key: VirtualKey): Promise<{ status?: number; json: string }>;
}

export async function handleOwn(exchange: Exchange, route: OwnRoute): Promise<void> {
  const { services, config, client, context } = exchange;
  exchange.ownType = route.type;
  try {
    if (client.cancelled || !config) throw client.cancelled ?? NOT_CONFIGURED;
    exchange.key = identify(config, context, services.settings.requests.requiredHeaders, services.now());
    if (services.plugins.length > 0) await runHttpPre(exchange, undefined);
    const { status = 200, json } = await route.answer(exchange, exchange.key);
    client.send(status, replyHeaders(exchange, undefined), json);
  } catch (error) {
    sendError(exchange, error);
  } finally {
    if (exchange.plugins) await runHttpPost(exchange, exchange.plugins);
    record(exchange);
  }
}
