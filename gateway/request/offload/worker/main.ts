import type { IncomingHttpHeaders } from 'node:http';
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { collectGarbage, limitThread, usedBytes } from '../../../base/memory.ts';
import { countCallOf } from '../../../protocols/count-call.ts';
import { historyOf } from '../../../protocols/history.ts';
import { TranslationNotes } from '../../../protocols/notes.ts';
import type {
  AsSent,
  Bridge,
  BridgeTarget,
  KeyAddress,
  MultiStepCall,
  Recipient,
  Steps,
} from '../../../protocols/protocol.ts';
import { HubMappings } from '../../../providers/huggingface/mappings.ts';
import { shortenForMock } from '../../../providers/mock.ts';
import type { StoredObject } from '../../../stores/stored-object.ts';
import { planOf } from '../../call/plan.ts';
import { Channel } from '../channel.ts';
import type { MainFunctions } from '../owner.ts';
import { asBuffer, type PortableBytes, type PortableOrigin, type PortableTarget } from '../portable.ts';
import { Outbox, spoolAt } from './files.ts';
import { factsOf, HeldBody } from './held-body.ts';
import { HeldBridge } from './held-bridge.ts';

/** A worker thread. It runs the codecs for bodies that would stall the main thread, and keeps no money or secrets. */

interface Held {
  body: HeldBody;
  /** These are of its latest attempt. */
  target?: BridgeTarget;
  multiStep?: MultiStepCall | undefined;
  forgetLookups?: (() => void) | undefined;
  bridge?: HeldBridge | undefined;
  /** What `weigh` last found it to keep. */
  bytes?: number;
}

const held = new Map<number, Held>();
const hubMappings = new HubMappings();

const at = (id: number) => held.get(id) as Held;
const bridgeAt = (id: number) => at(id).bridge as HeldBridge;
const outboxOf = (id: number) => new Outbox(() => main.call('openSpool', id));

limitThread(workerData);
const idleBytes = usedBytes();

function forget(id: number): void {
  held.get(id)?.body.forget();
  // V8 keeps the last text that a pattern matched.
  /^/.test('');
}

const withNotes = (target: PortableTarget): BridgeTarget => ({
  ...target,
  notes: new TranslationNotes(`"${target.provider.name}/${target.model.name}"`, target.compat),
});

function notesAt(id: number) {
  const { dropped, changed, convertedTo } = (at(id).target as BridgeTarget).notes;
  return { dropped, changed, convertedTo };
}

async function hold(id: number, bridge: Bridge) {
  const { body, readReply: _readReply, openStream, openBytes, ...call } = bridge;
  const outbox = outboxOf(id);
  const isMock = at(id).target?.provider.entry.type === 'mock' && !bridge.local;
  const bodies = [];
  for (const each of [body].flat())
    bodies.push(await outbox.putBody(isMock ? shortenForMock(String(each)) : each));
  at(id).bridge = new HeldBridge(bridge);
  return {
    call,
    bodies,
    fansOut: Array.isArray(body),
    streams: Boolean(openStream),
    passesBytes: Boolean(openBytes),
  };
}

const stepsOf = (id: number): Steps => ({
  async ask(call) {
    const { type, body } = await main.call('ask', id, {
      ...call,
      body: await outboxOf(id).putBody(call.body),
    });
    return { type, body: asBuffer(body) };
  },
  wait: (ms) => main.call('wait', id, ms),
  spool: async () => spoolAt(await main.call('openSpool', id)),
  isCharged: (job) => main.call('isCharged', id, job),
  save: (change) => main.call('save', id, change),
});

const functions = {
  open: (id: number, origin: PortableOrigin) => void held.set(id, { body: new HeldBody(origin) }),
  close: (id: number) => void held.delete(id),

  forget(id: number, wasLarge: boolean) {
    forget(id);
    if (wasLarge) collectGarbage('shrinking');
  },

  /** Forgets the parsed body, and gives the memory that the request still keeps here, in its bridge or its steps. */
  weigh(id: number) {
    forget(id);
    collectGarbage('all');
    collectGarbage('all');
    at(id).bytes = 0;
    const others = held.values().reduce((sum, { bytes = 0 }) => sum + bytes, 0);
    at(id).bytes = Math.max(0, usedBytes() - idleBytes - others);
    return at(id).bytes ?? 0;
  },

  async parse(id: number, storedObject?: StoredObject) {
    at(id).body.storedObject = storedObject;
    const request = await at(id).body.request();
    return { facts: factsOf(request), takesStoredObject: request.withStoredObject !== undefined };
  },

  asSent: async (id: number, target: Recipient) => (await at(id).body.request()).asSent?.(target),

  history: async (id: number, target: Recipient, sent: AsSent, salt: string | undefined) =>
    historyOf(await at(id).body.request(), target, sent, salt),

  async countCall(id: number, target: PortableTarget, wire: AsSent['wire']) {
    const call = countCallOf(await at(id).body.request(), withNotes(target), wire);
    return call && { ...call, body: await outboxOf(id).putBody(call.body) };
  },

  /** Without a `bridge`, `prepare` comes next. */
  async plan(id: number, given: PortableTarget, key: KeyAddress) {
    const target = withNotes(given);
    at(id).target = target;
    const plan = planOf(await at(id).body.request(), target, key, hubMappings);
    if (!('prepare' in plan)) return { bridge: await hold(id, plan) };
    Object.assign(at(id), { multiStep: plan, forgetLookups: plan.forget });
    return { looksUp: plan.forget !== undefined };
  },

  dropPlan(id: number) {
    Object.assign(at(id), { multiStep: undefined, bridge: undefined, bytes: 0 });
  },

  notes: notesAt,

  async prepare(id: number) {
    const multiStep = at(id).multiStep as MultiStepCall;
    at(id).multiStep = undefined;
    return hold(id, await multiStep.prepare(stepsOf(id)));
  },

  forgetLookups: (id: number) => held.get(id)?.forgetLookups?.(),

  /** For the reply to a call whose bridge was dropped, or was made by the main thread. */
  async replan(id: number, target: PortableTarget, key: KeyAddress) {
    const request = await at(id).body.request();
    at(id).bridge = new HeldBridge(planOf(request, withNotes(target), key, hubMappings) as Bridge);
    at(id).body.forget();
  },

  readReply: (id: number, body: PortableBytes) => bridgeAt(id).readReply(body, outboxOf(id)),
  pushEvents: (id: number, chunk: Uint8Array | undefined) => bridgeAt(id).pushEvents(chunk),
  openBytes: (id: number, headers: IncomingHttpHeaders) => bridgeAt(id).openBytes(headers),
  pushBytes: (id: number, chunk: Uint8Array | undefined) => bridgeAt(id).pushBytes(chunk),

  /** Runs a module's exported function on the body. */
  async runTask(id: number, moduleUrl: string, name: string, args: unknown[]) {
    const result: unknown = (await import(moduleUrl))[name](at(id).body.bytes, ...args);
    return Buffer.isBuffer(result) ? { bytes: await outboxOf(id).put(result) } : { result };
  },
};

export type WorkerFunctions = typeof functions;

const main: Channel<MainFunctions> = new Channel(parentPort as MessagePort, functions);
