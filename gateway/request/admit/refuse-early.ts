import type { IncomingMessage } from 'node:http';
import type { GatewayError } from '../../base/errors.ts';
import type { VirtualKey } from '../../config/config.ts';
import type { Counter } from '../../ledger/ledger.ts';
import type { RouteUse } from '../../protocols/protocol.ts';
import type { Exchange } from '../exchange.ts';
import { addRateLimits } from '../relay/reply-headers.ts';
import { refusalError } from './refusal.ts';
import { findSpentLimit, type SpentLimit } from './spent-limit.ts';

/** Up to this, reading a body costs less than a round trip to the ledger, and lets a refusal name the model. */
const SMALL_BODY_BYTES = 256 * 1024;
/** A small body that takes longer than this is not waited for either. */
const SLOW_BODY_MS = 250;

/** Runs `read`, unless the key has a limit that is spent and the body is large, of unknown size or slow. */
export async function readUnlessSpent<T>(
  exchange: Exchange,
  key: VirtualKey,
  route: RouteUse,
  read: () => Promise<T>,
): Promise<T> {
  const { incoming, client, services } = exchange;
  // A body that is too large is refused unread anyway, and for the reason that no wait cures.
  if (key.limits.isEmpty || isOverLimit(exchange)) return read();
  if (isWorthAsking(incoming)) {
    const spent = await findSpentLimit(exchange, key, route);
    if (spent) throw refuse(exchange, spent);
    return read();
  }

  let isReading = true;
  const isArriving = () => isReading && !incoming.complete && !client.cancelled;
  async function stopIfSpent(): Promise<void> {
    const spent = isArriving() && (await findSpentLimit(exchange, key, route));
    if (spent && isArriving()) client.cancel(refuse(exchange, spent));
  }
  const timer = setTimeout(
    () => stopIfSpent().catch(({ stack }) => services.log.error({ stack }, 'unexpected error')),
    SLOW_BODY_MS,
  );
  try {
    return await read();
  } finally {
    isReading = false;
    clearTimeout(timer);
  }
}

function isOverLimit({ incoming: { headers }, services }: Exchange): boolean {
  const { maxBodyMegabytes, maxUploadMegabytes } = services.settings.requests;
  const isForm = /^multipart\/form-data/i.test(headers['content-type'] ?? '');
  return Number(headers['content-length']) > (isForm ? maxUploadMegabytes : maxBodyMegabytes) * 2 ** 20;
}

/** A compressed body may expand to any size, and a client that sends `Expect` is waiting for this answer. */
function isWorthAsking({ headers, method, httpVersionMajor }: IncomingMessage): boolean {
  const stated = headers['content-length'];
  if (headers.expect !== undefined || headers['content-encoding'] !== undefined) return true;
  if (stated !== undefined) return Number(stated) > SMALL_BODY_BYTES;
  return httpVersionMajor > 1 ? method === 'POST' : headers['transfer-encoding'] !== undefined;
}

function refuse(exchange: Exchange, { counters, refusal }: SpentLimit): GatewayError {
  if (!refusal.temporary) exchange.services.features.onRefusal?.(counters[refusal.index] as Counter);
  exchange.hooks.push({ addHeaders: (headers) => void addRateLimits(headers, counters, refusal.reading) });
  return refusalError(counters, refusal);
}
