import type { ProviderEntry } from '../../crds/snapshot.ts';

/** One model that a partner serves, as the Hub records it. */
export interface Listing {
  task: string;
  hfModel: string;
  providerModel: string;
  status: string;
  /** The Hub's own id for it. */
  id?: string;
}

export interface Step {
  action: 'add' | 'delete' | 'set';
  listing: Listing;
}

const placeOf = ({ task, hfModel }: Listing) => `${task} ${hfModel.toLowerCase()}`;

export function markedListings(providers: readonly ProviderEntry[]): Listing[] {
  const listings = providers.flatMap((provider) =>
    provider.models.flatMap(({ name, huggingface: mark }) =>
      mark
        ? [
            {
              task: mark.task,
              hfModel: mark.model,
              providerModel: `${provider.name}/${name}`,
              status: mark.status,
            },
          ]
        : [],
    ),
  );
  for (const [first, second] of Map.groupBy(listings, placeOf).values()) {
    if (first && second)
      throw new Error(
        `${first.providerModel} and ${second.providerModel} are both marked as ${first.hfModel}. Remove one mark.`,
      );
  }
  return listings;
}

/** A model that changes its name is deleted just before it is added. Other deletions come last. */
export function planSync(wanted: readonly Listing[], present: readonly Listing[]): Step[] {
  const unclaimed = new Map(present.map((listing) => [placeOf(listing), listing]));
  const steps = wanted.flatMap((listing): Step[] => {
    const known = unclaimed.get(placeOf(listing));
    unclaimed.delete(placeOf(listing));
    if (!known) return [{ action: 'add', listing }];
    if (known.providerModel !== listing.providerModel)
      return [
        { action: 'delete', listing: known },
        { action: 'add', listing },
      ];
    return known.status === listing.status
      ? []
      : [{ action: 'set', listing: { ...known, status: listing.status } }];
  });
  return [...steps, ...[...unclaimed.values()].map((listing): Step => ({ action: 'delete', listing }))];
}
