import type { z } from 'zod';
import { headerName, isOwnHeader } from '../../crds/schema/fields.ts';
import { unlessEmpty } from '../../gateway/base/json-text.ts';
import type { settingsSchema } from '../../gateway/config/settings.ts';
import type { Context } from './context.ts';
import { formatDuration } from './durations.ts';
import { requiredHeadersOf } from './virtual-keys.ts';

export type SettingsFile = z.input<typeof settingsSchema>;

const MAX_BODY_MEGABYTES = 400;
const MAX_DEPTH = 100;
const MAX_DIMENSIONS = 8;

export const lifetimeOf = (ms: number | undefined): string | undefined =>
  ms ? formatDuration(ms, ['d', 'h', 'm', 's']) : undefined;

/** What Bifrost's `client` block and its relatives say, in Weir's settings file. */
export function importSettings(context: Context, cache: SettingsFile['cache']): SettingsFile {
  const { file, report } = context;
  const { client } = file;
  const { compat } = client;
  const tools = file.mcp.tool_manager_config;
  const atMost = <T extends object>(owner: T, field: keyof T & string, most: number) => {
    const given = Number(owner[field] ?? 0);
    if (given > most)
      report.changed(report.at(owner, field), `Lowered to ${most}, the most that Weir takes.`);
    return Math.min(given, most) || undefined;
  };
  if (!(client.enforce_auth_on_inference ?? client.enforce_governance_header))
    report.changed(
      report.at(client, 'enforce_auth_on_inference'),
      'Always on: every request needs a virtual key.',
    );

  return {
    version: 1,
    requests: unlessEmpty({
      maxBodyMegabytes: atMost(client, 'max_request_body_size_mb', MAX_BODY_MEGABYTES),
      requiredHeaders: unlessEmpty(requiredHeadersOf(context)),
      forwardHeaders: unlessEmpty(forwardHeadersOf(context)),
      sendBackCost: client.send_back_cost,
    }),
    compat: unlessEmpty({
      convertTextToChat:
        compat.convert_text_to_chat ?? compat.enable_litellm_fallbacks ?? client.enable_litellm_fallbacks,
      convertChatToResponses: compat.convert_chat_to_responses,
      dropParams: compat.should_drop_params,
    }),
    async: unlessEmpty({ resultLifetime: lifetimeOf((client.async_job_result_ttl ?? 0) * 1000) }),
    requestLog: requestLogOf(context),
    metrics: unlessEmpty({ dimensions: unlessEmpty(dimensionsOf(context)) }),
    cache,
    mcp: unlessEmpty({
      injectTools:
        (tools.disable_auto_tool_inject ?? client.mcp_disable_auto_tool_inject) ? false : undefined,
      maxDepth: atMost(tools, 'max_agent_depth', MAX_DEPTH) ?? atMost(client, 'mcp_agent_depth', MAX_DEPTH),
    }),
  };
}

function requestLogOf({ file, report }: Context): SettingsFile['requestLog'] {
  const { client, logs_store: store, governance } = file;
  if (client.enable_logging === false || store?.enabled === false) return { enabled: false };
  const exceptions = governance.virtual_keys.filter(({ disable_content_logging: off }) => off !== undefined);
  // Unlike Weir, Bifrost stores prompts unless it is told not to.
  const content = ![client, ...exceptions].some(({ disable_content_logging: off }) => off);
  for (const key of exceptions) {
    const message = `Content is stored for all keys or none. It is now ${content ? 'all' : 'none'}.`;
    report.lost(report.at(key, 'disable_content_logging'), message);
  }
  return {
    content,
    contentOverride: client.allow_per_request_content_storage_override,
    retention: lifetimeOf((client.log_retention_days ?? 0) * 86_400_000),
  };
}

function forwardHeadersOf({ file, report }: Context): string[] {
  const filter = file.client.header_filter_config;
  if (!filter) return [];
  if (filter.allowlist.length === 0)
    report.lost(
      report.at(filter),
      'Weir forwards only the x-bf-eh-* headers that requests.forwardHeaders lists.',
    );
  const isDenied = (name: string) =>
    filter.denylist
      .map((entry) => entry.toLowerCase())
      .some((entry) => (entry.endsWith('*') ? name.startsWith(entry.slice(0, -1)) : name === entry));
  return filter.allowlist.flatMap((written, index) => {
    const name = written.toLowerCase();
    if (headerName.safeParse(name).success && !isOwnHeader(name)) return isDenied(name) ? [] : [name];
    const message = 'Weir forwards only headers that are named in full, and none that it sets itself.';
    return report.lost(report.at(filter.allowlist, index), message) ?? [];
  });
}

function dimensionsOf({ file, report }: Context): string[] {
  const labels = file.client.prometheus_labels;
  const dimensions = new Set<string>();
  for (const [index, label] of labels.entries()) {
    const name = label.toLowerCase().replaceAll('_', '-');
    const path = report.at(labels, index);
    if (!/^[a-z][a-z0-9-]{0,63}$/.test(name) || dimensions.size === MAX_DIMENSIONS) {
      report.lost(path, `Weir takes up to ${MAX_DIMENSIONS} labels, of letters, digits and "-".`);
      continue;
    }
    dimensions.add(name);
    report.changed(path, `Clients send it as x-bf-dim-${name}, and its label starts with "dim_".`);
  }
  return [...dimensions];
}
