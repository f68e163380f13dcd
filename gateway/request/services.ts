import type { ResponseCache } from '../features/cache/response-cache.ts';
import type { JobWatcher } from '../features/jobs/job-watcher.ts';
import type { McpServers } from '../features/mcp/mcp-servers.ts';
import type { Plugin } from '../features/plugins/plugin.ts';
import type { Tracing } from '../observe/tracing/tracing.ts';
import type { ModelDiscovery } from '../providers/discovery.ts';
import type { HubMappings } from '../providers/huggingface/mappings.ts';
import type { Overload } from '../server/overload.ts';
import type { OwnerStore } from '../stores/owner-store.ts';
import type { BaseServices } from './base-services.ts';
import type { KeyHealth } from './call/key-health.ts';
import type { ProviderQueues } from './call/provider-queue.ts';

/** What outlives a snapshot. */
export interface Services extends BaseServices {
  health: KeyHealth;
  queues: ProviderQueues;
  owners: OwnerStore;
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
