import type { IncomingHttpHeaders } from 'node:http';
import type { GatewayError } from '../base/errors.ts';
import type { Reading } from '../ledger/ledger.ts';
import type { TranslationNotes } from '../protocols/notes.ts';
import type { AsSent } from '../protocols/protocol.ts';
import type { Tiers, Usage } from '../protocols/usage.ts';
import type { Cost, Price } from '../providers/price.ts';
import type { ProviderKey } from '../providers/provider.ts';
import type { Target } from './route/target.ts';

/** One try at one target with one provider key. The phases fill it in as they run. */
export interface Attempt {
  target: Target;
  /** These three are on the clock of `performance.now()`. */
  startedMs: number;
  endedMs?: number;
  /** Set for a stream. */
  firstContentMs?: number;
  /** What goes to the provider to continue the trace. */
  traceHeaders?: Record<string, string>;
  key?: ProviderKey;
  sent?: AsSent;
  /** The price at the time of admission. The tiers that a reply names replace those that were sent. */
  price?: (tiers?: Tiers) => Price | undefined;
  /** The cap that Weir added or lowered, per choice. */
  outputCap?: number;
  toolCallCap?: number | undefined;
  /** What was held for it under a hard dollar limit. */
  heldNanoUsd?: number;
  /** The input that is charged if the provider counts none, where the request's size does not tell. */
  inputEstimate?: number;
  /** Nothing but the provider's usage tells the cost, so the call goes on if the caller hangs up. */
  awaitsUsage?: boolean;
  /** The digest under which the provider's count of the input is kept for the next turn. */
  prefix?: string;
  /** The latest state of the target's counters. */
  reading?: Reading;
  notes?: TranslationNotes;
  /** What the call logged in with, to be kept out of everything that comes back. */
  secrets?: string[];
  upstreamHeaders?: IncomingHttpHeaders;
  /** Until the first content of a stream, or the whole of any other reply. */
  latencyMs?: number;
  /** Set when the caller hung up on a stream whose answer was whole. */
  answered?: boolean;
  usage?: Usage;
  /** The provider did not count all of `usage`. */
  estimated?: boolean;
  /** Absent if nothing was used or the model has no price. */
  cost?: Cost;
  error?: GatewayError;
}
