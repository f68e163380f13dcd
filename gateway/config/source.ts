import type { Snapshot } from '../../crds/snapshot.ts';

export interface CatalogRefreshes {
  refused: number;
  /** The latest download was good. */
  up: boolean;
}

/** Where snapshots come from. If `use` throws, the snapshot counts as not loaded. */
export type ConfigSource = (use: (snapshot: Snapshot, revision?: number) => void) => {
  /** Set where this gateway downloads the model catalog itself. */
  refreshes?: CatalogRefreshes;
  stop(): Promise<void>;
};
