import type { FairMap } from '../base/fair-map.ts';
import type { Settings } from '../config/settings.ts';
import type { Ledger } from '../ledger/ledger.ts';
import type { ModelDiscovery } from '../providers/discovery.ts';
import type { HubMappings } from '../providers/huggingface/mappings.ts';
import type { CallServices } from '../providers/upstream-request.ts';
import type { KeyUsers } from '../stores/key-users.ts';
import type { OwnerStore } from '../stores/owner-store.ts';
import type { PendingWrites } from '../stores/pending-writes.ts';
import type { RecordStore } from '../stores/record-store.ts';
import type { StoreRoom } from '../stores/store-room.ts';
import type { StoredObjects } from '../stores/stored-objects.ts';
import type { HoldQueue } from './admit/hold-queue.ts';
import type { RecentSpend } from './admit/recent-spend.ts';
import type { KeyHealth } from './call/key-health.ts';
import type { ProviderQueues } from './call/provider-queue.ts';
import type { Capacity } from './capacity/capacity.ts';
import type { Turns } from './capacity/turns.ts';
import type { Workers } from './offload/workers.ts';
import type { ChargeHooks } from './settle/charge-hooks.ts';

/** What outlives a snapshot. */
export interface Services extends CallServices {
  version: string;
  settings: Settings;
  ledger: Ledger;
  records: RecordStore;
  storedObjects: StoredObjects;
  owners: OwnerStore;
  storeRoom: StoreRoom;
  pendingWrites: PendingWrites;
  holdQueue: HoldQueue;
  recentSpend: RecentSpend;
  /** Until when a caller leaves a provider key's counter of tokens alone, after it has failed them. */
  restingCounters: FairMap<number>;
  keyUsers: KeyUsers;
  health: KeyHealth;
  queues: ProviderQueues;
  discovery: ModelDiscovery;
  hubMappings: HubMappings;
  capacity: Capacity;
  turns: Turns;
  workers: Workers;
  features: ChargeHooks;
  now(): number;
  random(): number;
}
