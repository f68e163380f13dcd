import { GatewayError } from '../../base/errors.ts';
import type { VirtualKey } from '../../config/config.ts';
import type { Exchange } from '../exchange.ts';
import { addRateLimits } from '../relay/reply-headers.ts';
import { limitsOfUnbilled } from '../route/target.ts';
import { admitFree } from './admit-free.ts';
import { admitUser } from './admit-user.ts';

const NO_MODEL = { name: '', upstream: '' };

/** Answers a local route within the limits on requests and concurrency that name no provider or model. */
export async function withinLimits<T>(
  exchange: Exchange,
  key: VirtualKey,
  answer: () => Promise<T>,
): Promise<T> {
  const counters = await admitUser(
    exchange,
    limitsOfUnbilled(key.counters(undefined, NO_MODEL, exchange.user)),
  );
  if (counters instanceof GatewayError) throw counters;
  let { hold, reading } = await admitFree(exchange, counters);
  exchange.hooks.push({ addHeaders: (headers) => void addRateLimits(headers, counters, reading) });
  if (hold instanceof GatewayError) throw hold;
  let counted = false;
  try {
    const result = await answer();
    counted = true;
    return result;
  } finally {
    reading = (await hold.settle({ nanoUsd: 0, tokens: 0, counted })) ?? reading;
  }
}
