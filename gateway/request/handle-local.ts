import type { OutgoingHttpHeaders } from 'node:http';
import { NOT_CONFIGURED } from '../base/errors.ts';
import type { VirtualKey } from '../config/config.ts';
import { runHttpPost, runHttpPre } from '../features/plugins/http-hooks.ts';
import { record } from '../observe/observed-request.ts';
import type { ClientProtocol } from '../protocols/protocol.ts';
import type { Exchange } from './exchange.ts';
import { identify } from './identify/identify.ts';
import { readBody } from './read/read-body.ts';
import { replyHeaders } from './relay/reply-headers.ts';
import { sendError } from './relay/send-error.ts';

/** A route that Weir answers by itself. It needs a virtual key, and calls no model. */
export interface LocalRoute {
  type: string;
  protocol: ClientProtocol;
  takesBody?: boolean;
  answer(exchange: Exchange, key: VirtualKey, body: Buffer): Promise<LocalAnswer>;
}

export interface LocalAnswer {
  status?: number;
  headers?: OutgoingHttpHeaders;
  /** Default: JSON. */
  type?: string;
  json: string;
}

export async function handleLocal(exchange: Exchange, route: LocalRoute): Promise<void> {
  const { services, config, client, context } = exchange;
  exchange.localType = route.type;
  try {
    if (client.cancelled || !config) throw client.cancelled ?? NOT_CONFIGURED;
    exchange.key = identify(config, context, services.settings.requests.requiredHeaders, services.now());
    let body = route.takesBody
      ? await readBody(exchange, services.settings.requests.maxBodyMegabytes)
      : undefined;
    if (services.plugins.length > 0) body = await runHttpPre(exchange, body);
    if (body) exchange.content?.request(body);
    const {
      status = 200,
      headers,
      type,
      json,
    } = await route.answer(exchange, exchange.key, body ?? Buffer.alloc(0));
    client.send(status, { ...replyHeaders(exchange, undefined), ...headers }, json, type);
  } catch (error) {
    sendError(exchange, error);
  } finally {
    if (exchange.plugins) await runHttpPost(exchange, exchange.plugins);
    record(exchange);
    exchange.releaseBody();
  }
}
