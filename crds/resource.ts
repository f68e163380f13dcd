import type { Kind } from './schema/kinds.ts';
import type { FieldProblem } from './schema/parse-fields.ts';

/** One of the five kinds, from a cluster or a file. Its spec has not been checked yet. */
export interface Resource {
  kind: Kind;
  metadata: {
    name: string;
    namespace: string;
    creationTimestamp?: string;
    annotations?: Record<string, string>;
  };
  spec?: unknown;
}

export type Reason =
  | 'InvalidSpec'
  | 'InvalidExpression'
  | 'WrongNamespace'
  | 'ReservedName'
  | 'QuotaExceeded'
  | 'ProviderNotFound'
  | 'ProviderNotGranted'
  | 'WrongProviderType'
  | 'ProviderKeyNotFound'
  | 'VirtualKeyNotFound'
  | 'BaseUrlMissing'
  | 'SettingMissing'
  | 'SecretNotFound'
  | 'SecretKeyNotFound'
  | 'InvalidSecret'
  | 'SecretNotOwned'
  | 'MintFailed'
  | 'TokenPending'
  | 'TokenInUse';

export interface Problem extends FieldProblem {
  reason: Reason;
}

/** What compiling made of one resource. */
export interface Verdict {
  /** Faults in the resource itself: `Accepted` is false. */
  invalid: Problem[];
  /** Faults in what it refers to: `ResolvedRefs` is false. */
  unresolved: Problem[];
  /** Harmless, but probably not what the author expects. */
  notes: FieldProblem[];
}

export const qualifiedName = ({ namespace, name }: { namespace: string; name: string }): string =>
  `${namespace}/${name}`;

export const resourceId = ({ kind, metadata }: Pick<Resource, 'kind' | 'metadata'>): string =>
  `${kind}/${qualifiedName(metadata)}`;
