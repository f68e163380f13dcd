import type { Config } from '../config/config.ts';
import type { CatalogRefreshes } from '../config/source.ts';
import type { Observability } from '../observe/observability.ts';
import type { RequestServices } from '../request/exchange.ts';
import type { Features } from '../request/features.ts';
import type { InFlight } from './in-flight.ts';
import type { Overload } from './overload.ts';

/** What the routes need to know of the running gateway. */
export interface GatewayState {
  services: RequestServices;
  features: Features;
  observability: Observability;
  overload: Overload;
  inFlight: InFlight;
  config: Config | undefined;
  loaded: { revision: number; atMs: number } | undefined;
  catalogRefreshes?: CatalogRefreshes;
  /**
   * `draining` still takes requests, while load balancers catch up. `closing` takes one more on each
   * connection in `keptAlive`, and `closed` takes none.
   */
  phase: 'serving' | 'draining' | 'closing' | 'closed';
  /** Opened before `closing`. Their clients may have been told to keep them, and only a reply can undo that. */
  keptAlive: WeakSet<object>;
}
