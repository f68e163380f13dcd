import type { JsonObject } from '../base/json-text.ts';

export type StoredObjectKind = 'file' | 'batch' | 'video';

/** A file, batch or video that a provider holds for one virtual key. */
export interface StoredObject {
  provider: string;
  key: string;
  /** Empty for a file that is not a batch's input. */
  model: string;
  /** As the provider last described it. */
  object: JsonObject;
  lines?: BatchLines;
  /** A file that takes no more tokens than it has bytes. */
  isPlain?: boolean;
  /** The job that charges for it, or for the batch whose output it is. */
  job?: string;
}

/** What the lines of a batch's input were found to ask for. */
export interface BatchLines {
  /** Without `/v1`. */
  endpoint: string;
  upstreamModel: string;
  count: number;
  input: { bound: number; estimate: number; unseenLines?: number };
  outputTokens: number;
  uncappedChoices: number;
  hasAudio: boolean;
  /** Absent from what the first release stored. */
  innerModels?: readonly InnerModel[];
}

/** A model that a request names below its top level. */
export interface InnerModel {
  name: string;
  field: string;
  /** A tool runs it, so it must be on the key's list. Any other must only not be blocked. */
  isTool: boolean;
}

export interface StoredObjectChange {
  kind: StoredObjectKind;
  id: string;
  /** Absent once it is deleted. */
  object?: JsonObject;
  /** It describes something made earlier, which may have been deleted since the provider answered. */
  isRefresh?: boolean;
  lines?: BatchLines;
  isPlain?: boolean;
}
