import type { BaseServices } from './base-services.ts';
import type { ResponseCache } from './cache/response-cache.ts';
import type { KeyHealth } from './call/key-health.ts';
import type { ProviderQueues } from './call/provider-queue.ts';
import type { JobWatcher } from './jobs/job-watcher.ts';
import type { McpServers } from './mcp/mcp-servers.ts';
import type { Overload } from './overload.ts';
import type { Plugin } from './plugins/plugin.ts';
import type { ModelDiscovery } from './providers/discovery.ts';
import type { HubMappings } from './providers/huggingface/mappings.ts';
import type { StateStore } from './state/state-store.ts';
import type { Tracing } from './telemetry/tracing.ts';

/** What outlives a snapshot. */
export interface Services extends BaseServices {
  health: KeyHealth;
  queues: ProviderQueues;
  state: StateStore;
  jobs: JobWatcher;
  discovery: ModelDiscovery;
  hubMappings: HubMappings;
  overload: Overload;
  version: string;
  mcp: McpServers;
  /** Absent unless it is switched on. */
  cache: ResponseCache | undefined;
  plugins: readonly Plugin[];
  /** Absent unless an exporter is set. */
  tracing: Tracing | undefined;
}
