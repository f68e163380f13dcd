import type { OutgoingHttpHeaders } from 'node:http';
import type { GatewayError } from '../../base/errors.ts';
import type { Payload } from '../../base/uploads/payload.ts';
import { bytesOf } from '../../base/uploads/payload.ts';
import { Spool } from '../../base/uploads/spool.ts';
import type { Bridge, InferenceRequest, Output } from '../../protocols/protocol.ts';
import type { ProviderKey } from '../../providers/provider.ts';
import type { Attempt } from '../attempt.ts';
import { bridgeTargetOf } from '../call/bridge-target.ts';
import type { Collected } from '../capacity/collector.ts';
import { INLINE } from '../capacity/sizes.ts';
import type { Exchange } from '../exchange.ts';
import { OffloadedBody } from '../offload/offloaded-body.ts';
import { OffloadedBridge, type OffloadedReply, readOffloaded } from '../offload/offloaded-bridge.ts';
import { addressOf } from '../offload/offloaded-request.ts';
import { packTarget } from '../offload/portable.ts';
import type { Outcome } from '../outcome.ts';
import type { ClientConnection } from './client-connection.ts';
import { replyFields } from './extra-fields.ts';
import { replyHeaders } from './reply-headers.ts';

export type ReadReply = Pick<Outcome, 'body' | 'finish'> & {
  output: Output;
  error?: GatewayError | undefined;
};

export const bufferOf = (body: Collected): Buffer | Promise<Buffer> =>
  body instanceof Spool ? body.read(0, body.length) : body;

/** Reads a whole reply, in a worker thread if it is large. `plannedFrom` lets that thread make the same bridge. */
export async function readReply(
  exchange: Exchange,
  attempt: Attempt,
  bridge: Bridge,
  body: Collected,
  plannedFrom: InferenceRequest | undefined,
): Promise<ReadReply> {
  if (bridge instanceof OffloadedBridge)
    return fromWorker(exchange, attempt, await readOffloaded(bridge.held, body, bridge.replan));
  if (body.length > INLINE.bytes && plannedFrom?.origin) {
    const [held, key] = [new OffloadedBody(exchange, plannedFrom.origin), attempt.key as ProviderKey];
    const target = packTarget(bridgeTargetOf(exchange, attempt, key));
    return fromWorker(exchange, attempt, await readOffloaded(held, body, [target, addressOf(key)]));
  }

  const bytes = body instanceof Spool ? await bufferOf(body) : body;
  const turn = exchange.takeTurn(bytes.length);
  if (turn) await turn;
  const reply = bridge.readReply(bytes.toString());
  if (reply.error) return { output: reply, error: reply.error };
  // For a client that is slow to take it.
  if (body instanceof Spool) exchange.claim.add('memory', 2 * body.length);
  const render = () => reply.render(replyFields(exchange, attempt));
  const finish = (content = render()) =>
    exchange.client.send(200, replyHeaders(exchange, attempt), content, reply.type);
  return { output: reply, body: render, finish };
}

function fromWorker(exchange: Exchange, attempt: Attempt, reply: OffloadedReply): ReadReply {
  if (reply.error) return { output: reply, error: reply.error };
  const { client, claim } = exchange;
  const content = () => reply.content(replyFields(exchange, attempt));
  async function inMemory(): Promise<Buffer> {
    const payload = content();
    claim.add('memory', 2 * payload.length);
    return bytesOf(payload);
  }
  return {
    output: reply,
    body: async () => (reply.isText ? (await inMemory()).toString() : inMemory()),
    async finish(given) {
      const [headers, payload] = [replyHeaders(exchange, attempt), content()];
      if (given === undefined && !client.buffersWholeReply) await sendPayload(client, headers, payload);
      else client.send(200, headers, given ?? (await inMemory()), payload.type);
    },
  };
}

/** From disk, as fast as the client takes it. */
async function sendPayload(
  client: ClientConnection,
  given: OutgoingHttpHeaders,
  payload: Payload,
): Promise<void> {
  const headers = { ...given, 'content-type': payload.type, 'content-length': payload.length };
  const start: Buffer[] = [];
  client.startBytes(headers);
  for await (const chunk of payload.chunks()) {
    if (client.cancelled) break;
    if (client.tap && client.sentBytes < INLINE.bytes) start.push(chunk);
    if (!client.write(chunk)) await client.drained();
  }
  client.tap?.whole({ status: 200, headers, body: Buffer.concat(start) });
  if (client.cancelled) client.destroy();
  else client.endStream('');
}
