import { asText, type JsonObject } from '../../base/json-text.ts';
import type { DurableHold } from '../../ledger/ledger.ts';
import type { Usage } from '../../protocols/usage.ts';
import type { Price } from '../../providers/price.ts';

/** Holds the jobs that are not yet charged. */
export const JOB_COLLECTION = 'jobs';

/** A batch or video that a provider is working on, with all that any gateway needs to charge for it. */
export interface Job extends DurableHold {
  requestId: string;
  kind: 'batch' | 'video';
  objectId: string;
  virtualKey: string;
  team?: string;
  customer?: string;
  user?: string;
  billing?: boolean;
  provider: string;
  key: string;
  model: string;
  startedMs: number;
  /** As it was when the job was admitted. */
  price?: Price;
  /** Charged if the provider never says what was used. */
  assumed: Usage;
}

export interface JobBill {
  nanoUsd: number;
  inputTokens: number;
  outputTokens: number;
  estimated: boolean;
}

export const hasEnded = ({ status }: JsonObject): boolean =>
  ['completed', 'failed', 'expired', 'cancelled'].includes(asText(status));
