import type { VirtualKey } from '../../config/config.ts';
import type { Charge, Counter, Hold } from '../../ledger/ledger.ts';
import type { InferenceRequest } from '../../protocols/protocol.ts';
import type { StoredObject, StoredObjectChange, StoredObjectKind } from '../../stores/stored-object.ts';
import type { Attempt } from '../attempt.ts';

/** The seams around money. They belong to the gateway, since a charge can come long after its request. */
export interface ChargeHooks {
  /** The reply waits for the promise, which must not reject. */
  onCharge?(charge: KeyCharge): Promise<unknown> | undefined;
  /** Hears of every call as the ledger does, whether or not a Budget covers it. */
  onSettle?(caller: Caller, attempt: Attempt, charge: Charge): void;
  /** The same for a job's charge. Several gateways may hear of one job, and each more than once. */
  onLateCharge?(charge: LateCharge): void;
  /** This counter has refused a request, and not just for other requests' holds. */
  onRefusal?(counter: Counter): void;
  /** Without it, work that goes on at the provider is charged at once, for what it is assumed to use. */
  readonly deferredCharges?: DeferredCharges;
}

/** What a request has cost its key so far. */
export interface KeyCharge {
  virtualKey: string;
  /** The key's `spec.billing` when the request was made. */
  billing: boolean | undefined;
  inferenceId: string;
  costNanoUsd: number;
}

export interface Caller {
  readonly key: VirtualKey | undefined;
  readonly user: string | undefined;
}

/** What a batch or video cost when it ended. */
export interface LateCharge {
  jobId: string;
  virtualKey: string;
  team: string | undefined;
  customer: string | undefined;
  user: string | undefined;
  provider: string;
  /** The upstream name. */
  model: string;
  counterIds: string[];
  nanoUsd: number;
  inputTokens: number;
  outputTokens: number;
  estimated: boolean;
  unpriced: boolean;
}

/** Charges for work that goes on at the provider after its request has been answered. */
export interface DeferredCharges {
  /** Whether the key may start more. */
  hasRoom(virtualKey: string): Promise<boolean>;
  /** Takes over the hold. */
  start(work: StartedWork): Promise<void>;
  /** A client has seen this state of a stored object. */
  noticed(kind: StoredObjectKind, storedObject: StoredObject): void;
  isCharged(chargeId: string): Promise<boolean>;
}

export interface StartedWork {
  requestId: string;
  inferenceId: string;
  key: VirtualKey;
  user: string | undefined;
  request: InferenceRequest;
  attempt: Attempt;
  hold: Hold;
  created: StoredObjectChange;
}
