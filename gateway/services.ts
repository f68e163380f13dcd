import type { Logger } from 'pino';
import type { KeyHealth } from './call/key-health.ts';
import type { ProviderQueues } from './call/provider-queue.ts';
import type { Settings } from './config/settings.ts';
import type { Ledger } from './ledger/ledger.ts';
import type { Logins } from './providers/login/logins.ts';
import type { Transport } from './providers/transport.ts';
import type { StateStore } from './state/state-store.ts';

/** What outlives a snapshot. */
export interface Services {
  settings: Settings;
  ledger: Ledger;
  health: KeyHealth;
  queues: ProviderQueues;
  http: Transport;
  logins: Logins;
  state: StateStore;
  log: Logger;
  now(): number;
  random(): number;
}
