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
  /** The vendor's own name for it, in lower case, which says what it can take. */
  base: string;
  api: DeclaredModel['api'];
  maxOutputTokens: number | undefined;
}
