import { OVERLOADED } from '../../base/errors.ts';
import { MEGABYTE } from '../../base/memory.ts';
import type { TranslationNotes } from '../../protocols/notes.ts';
import type {
  Bridge,
  BridgeTarget,
  InferenceRequest,
  KeyAddress,
  MultiStepCall,
  OffloadedRequest,
  Origin,
} from '../../protocols/protocol.ts';
import { checkSize } from '../../providers/huggingface/body-cap.ts';
import type { StoredObject } from '../../stores/stored-object.ts';
import type { Exchange } from '../exchange.ts';
import { OffloadedBody } from './offloaded-body.ts';
import { OffloadedBridge } from './offloaded-bridge.ts';
import { type PortableNotes, packTarget } from './portable.ts';

/** No provider counts the tokens of a larger body, and looking for its history would copy it. */
const MAX_TIGHTENED_BYTES = 32 * MEGABYTE;
const MAX_KEPT_BYTES = 16 * MEGABYTE;

/** Has a worker thread parse a body. The request that this gives asks that thread whenever it needs the body. */
export const offloadRequest = (exchange: Exchange, origin: Origin): Promise<InferenceRequest> =>
  parse(exchange, new OffloadedBody(exchange, origin));

export const addressOf = ({ origin, basePath, identity }: KeyAddress): KeyAddress => ({
  origin,
  basePath,
  identity,
});

async function parse(
  exchange: Exchange,
  body: OffloadedBody,
  storedObject?: StoredObject,
): Promise<InferenceRequest> {
  const { facts, takesStoredObject } = await body.inTurn(() => body.call('parse', storedObject));
  const mayTighten = body.length <= MAX_TIGHTENED_BYTES;
  const offloaded: OffloadedRequest = {
    withStoredObject: takesStoredObject ? (stored) => parse(exchange, body, stored) : undefined,
    asSent: (target) => body.inTurn(() => body.call('asSent', packTarget(target))),
    history: async (target, sent, salt) =>
      mayTighten ? body.inTurn(() => body.call('history', packTarget(target), sent, salt)) : undefined,
    async countCall(target, wire) {
      const call = mayTighten
        ? await body.inTurn(() => body.call('countCall', packTarget(target), wire))
        : undefined;
      return call && { ...call, body: body.unpackBody(call.body) };
    },
    plan: (target, key) => plan(exchange, body, target, key),
  };
  return {
    ...facts,
    offloaded,
    bridge() {
      throw new Error('An offloaded request is planned by its worker.');
    },
  };
}

function copyNotes(from: PortableNotes, to: TranslationNotes): void {
  for (const field of from.dropped) to.dropped.add(field);
  for (const field of from.changed) to.changed.add(field);
  to.convertedTo = from.convertedTo;
}

async function plan(
  exchange: Exchange,
  body: OffloadedBody,
  target: BridgeTarget,
  key: KeyAddress,
): Promise<Bridge | MultiStepCall> {
  if (target.provider.entry.type === 'huggingface') checkSize(body.length);
  const asked = [packTarget(target), addressOf(key)] as const;
  // A refusal reports them too.
  const takeNotes = async () => copyNotes(await body.call('notes'), target.notes);
  const count = (bytes: number) => {
    if (!exchange.claim.take('memory', bytes)) throw OVERLOADED;
  };

  async function planNow(): Promise<Bridge | MultiStepCall> {
    const { bridge, looksUp } = await body.call('plan', ...asked).finally(takeNotes);
    const keptBytes = await body.call('weigh');
    // What is too large to keep is made again when it is needed.
    const isDropped =
      keptBytes > MAX_KEPT_BYTES && !(bridge && (exchange.request?.stream || bridge.passesBytes));
    if (isDropped) await body.call('dropPlan');
    else count(keptBytes);
    if (bridge) return new OffloadedBridge(body, bridge, isDropped ? asked : undefined);
    return {
      prepare(steps) {
        body.steps = steps;
        // Otherwise it has no need of a turn, and others have theirs while it waits for the provider.
        return isDropped
          ? body.inTurn(() => body.call('plan', ...asked).then(prepareNow), { isLast: true })
          : prepareNow();
      },
      forget: looksUp ? () => void body.call('forgetLookups').catch(() => {}) : undefined,
    };
  }

  async function prepareNow(): Promise<Bridge> {
    const bridge = await body.call('prepare').finally(takeNotes);
    // By now the provider may have been paid.
    exchange.claim.add('memory', await body.call('weigh'));
    return new OffloadedBridge(body, bridge);
  }

  return body.inTurn(planNow, { isLast: true });
}
