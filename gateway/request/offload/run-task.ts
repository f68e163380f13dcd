import { bytesOf } from '../../base/uploads/payload.ts';
import { INLINE, marksIn } from '../capacity/sizes.ts';
import type { Exchange } from '../exchange.ts';
import { OffloadedBody, spooled } from './offloaded-body.ts';

/**
 * Runs a feature's function on a JSON body: here if the body is light, or else in a worker thread, which imports it
 * from `moduleUrl`. So it must be exported under its own name, and take and give only plain data.
 */
export async function runTask<Args extends unknown[], Result>(
  exchange: Exchange,
  moduleUrl: string,
  task: (body: Buffer, ...args: Args) => Result,
  body: Buffer,
  ...args: Args
): Promise<Result> {
  if (body.length <= exchange.inlineBytes && marksIn(body) <= INLINE.marks) {
    await exchange.takeTurn(body.length);
    return task(body, ...args);
  }
  const held = new OffloadedBody(exchange, { body: await spooled(exchange, body) });
  try {
    const { bytes, result } = await held.inTurn(() => held.call('runTask', moduleUrl, task.name, args), {
      isLast: true,
    });
    return (bytes ? await bytesOf(held.unpack(bytes)) : result) as Result;
  } finally {
    await held.close();
  }
}
