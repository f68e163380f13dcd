import type { ModelRules } from '../../crds/catalog/rules.ts';
import type { DeclaredModel } from '../../crds/schema/provider.ts';
import type { ProviderEntry } from '../../crds/snapshot.ts';
import type { Vendor } from '../../crds/vendors.ts';

/** What a codec is told about the provider and the model that it writes for. */

export interface ProviderFacts {
  readonly name: string;
  readonly entry: ProviderEntry;
  readonly vendor: Vendor;
  readonly quirks: NonNullable<Vendor['quirks']>;
}

export interface ModelFacts {
  /** As the client asked for it. */
  name: string;
  upstream: string;
  /** The vendor's own name for it, in lower case. It identifies the model, and says nothing of what it takes. */
  base: string;
  api: DeclaredModel['api'];
  defaults: DeclaredModel['defaults'];
  maxOutputTokens: number | undefined;
  /** `maxOutputTokens` is a relative's, so it is safe to send but bounds nothing unless it is sent. */
  capIsGuess: boolean;
  contextWindow: number | undefined;
  rules: ModelRules;
}
