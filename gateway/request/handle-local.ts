import type { OutgoingHttpHeaders } from 'node:http';
import type { VirtualKey } from '../config/config.ts';
import type { ClientProtocol } from '../protocols/protocol.ts';
import { withinLimits } from './admit/admit-local.ts';
import type { Exchange } from './exchange.ts';
import type { Handler } from './features.ts';
import { passBody } from './read/pass-body.ts';
import { readBody } from './read/read-body.ts';
import { replyHeaders } from './relay/reply-headers.ts';
import { runRequest } from './run-request.ts';

/** A route that Weir answers by itself. It needs a virtual key, and calls no model. */
export interface LocalRoute {
  type: string;
  protocol: ClientProtocol;
  takesBody?: boolean;
  /** It counts against the key's limits on requests and concurrency. */
  limited?: boolean;
  answer(exchange: Exchange, key: VirtualKey, body: Buffer): Promise<LocalAnswer>;
}

export interface LocalAnswer {
  status?: number;
  headers?: OutgoingHttpHeaders;
  /** Default: JSON. */
  type?: string;
  json: string;
}

export const localHandler = (route: LocalRoute): Handler => ({
  protocol: route.protocol,
  run: (exchange) => handleLocal(exchange, route),
});

function handleLocal(exchange: Exchange, route: LocalRoute): Promise<void> {
  exchange.localType = route.type;
  return runRequest(exchange, async (key) => {
    const { maxBodyMegabytes } = exchange.services.settings.requests;
    const given = route.takesBody ? await readBody(exchange, maxBodyMegabytes) : undefined;
    const body = (await passBody(exchange, given)) ?? Buffer.alloc(0);
    const answer = () => route.answer(exchange, key, body);
    const {
      status = 200,
      headers,
      type,
      json,
    } = await (route.limited ? withinLimits(exchange, key, answer) : answer());
    exchange.client.send(status, { ...replyHeaders(exchange, undefined), ...headers }, json, type);
  });
}
