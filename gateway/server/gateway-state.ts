import type { Config } from '../config/config.ts';
import type { Services } from '../request/services.ts';
import type { InFlight } from './in-flight.ts';

/** What the routes need to know of the running gateway. */
export interface GatewayState {
  services: Services;
  inFlight: InFlight;
  config: Config | undefined;
  loaded: { revision: number; atMs: number } | undefined;
  /**
   * `draining` still takes requests, while load balancers catch up. `closing` takes one more on each
   * connection in `keptAlive`, and `closed` takes none.
   */
  phase: 'serving' | 'draining' | 'closing' | 'closed';
  /** Opened before `closing`. Their clients may have been told to keep them, and only a reply can undo that. */
  keptAlive: WeakSet<object>;
}
