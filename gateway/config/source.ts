import type { Snapshot } from '../../crds/snapshot.ts';

/** Where snapshots come from. If `use` throws, the snapshot counts as not loaded. */
export type ConfigSource = (use: (snapshot: Snapshot, revision?: number) => void) => {
  stop(): Promise<void>;
};
