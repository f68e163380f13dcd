import type { OutgoingHttpHeaders } from 'node:http';
import type { Endpoint, FormEndpoint, InferenceRequest } from '../protocols/protocol.ts';
import type { Cost } from '../providers/price.ts';
import type { Attempt } from './attempt.ts';
import type { Outcome } from './outcome.ts';
import type { Target } from './route/target.ts';

/**
 * One feature's part in one request, and the place for its state. The hooks are listed as they run. Features
 * nest in the order of their registration: the first is outermost. To edit or stop a stream's events on their
 * way out, a feature sets `exchange.client.filter`.
 */
export interface RequestHooks {
  /** Set if it may serve a request that these would refuse, so that none is refused unread for them. */
  readonly mayBypass?: 'spend' | 'all limits' | undefined;
  /** Before the body is parsed. Gives another body, if it wants one. An upload has none. */
  onBody?(body: Buffer | undefined): Promise<Buffer | undefined> | undefined;
  /** Keeps the bytes in `exchange.body`. Read after `onBody`. */
  readonly needsBody?: boolean;
  /** Around routing and all targets. It may call `next` more than once. */
  aroundRequest?(endpoint: Endpoint | FormEndpoint, next: () => Promise<Outcome>): Promise<Outcome>;
  /** Around one target, with its retries. It may answer without calling `next`. */
  aroundTarget?(call: TargetCall, next: (call: TargetCall) => Promise<Outcome>): Promise<Outcome>;
  /** Sees a stream's events in the client's protocol, before any filter. */
  onEvents?(events: string): void;
  addHeaders?(headers: OutgoingHttpHeaders): void;
  /** Members of the reply's `extra_fields`. */
  replyFields?(attempt: Attempt | undefined): object | undefined;
  /** The cost that the reply states, where that is not its own attempt's. */
  replyCost?(): Cost | undefined;
  /** However the request has ended, and before it is logged. Must not reject. */
  onEnd?(): Promise<void>;
  /** Members of the log entry. */
  logFields?(): object;
}

/** What is about to be sent to one target. */
export interface TargetCall {
  endpoint: Endpoint | FormEndpoint;
  request: InferenceRequest;
  /** Present if a feature has asked for it. */
  body: Buffer | undefined;
  target: Target;
}

/** Follows one request for the log, the metrics and the trace. Unlike a feature, it also sees strangers. */
export interface RequestObserver {
  /** As the features have left it. */
  onBody(body: Buffer): void;
  /** Gives the headers that continue the trace at the provider. */
  startAttempt(attempt: Attempt): Record<string, string> | undefined;
  /** Called from time to time while the request is open. False if it is too young to be of interest. */
  stillOpen(): boolean;
  end(): void;
}
