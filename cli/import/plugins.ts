import type { FieldPath } from '../../crds/schema/parse-fields.ts';
import { cacheSchema } from './bifrost-schema.ts';
import type { Context } from './context.ts';
import { readSpanMs } from './durations.ts';
import { allows } from './provider-keys.ts';
import type { ImportedProvider, Providers } from './providers.ts';
import { lifetimeOf, type SettingsFile } from './settings.ts';
import type { ImportedVirtualKey } from './virtual-keys.ts';

const BUILT_IN = new Map([
  ['governance', 'Weir always checks keys and limits, and has no options for it.'],
  ['logging', 'The request log is built in. See requestLog in the settings.'],
  ['telemetry', 'Metrics are built in, at /metrics. Weir does not push them.'],
  ['otel', "Set OTEL_EXPORTER_OTLP_ENDPOINT and the other OTEL_* variables in the gateway's environment."],
]);

/** Of Bifrost's plugins, only the cache has settings to carry over. */
export function importPlugins(context: Context, providers: Providers, keys: ImportedVirtualKey[]) {
  const { report } = context;
  let cache: SettingsFile['cache'];
  for (const plugin of context.file.plugins) {
    const path = report.at(plugin);
    if (!plugin.enabled) report.lost(path, 'It is not enabled.');
    else if (plugin.name === 'semantic_cache' && !plugin.path)
      cache = cacheOf(context, plugin.config ?? {}, [...path, 'config'], providers, keys);
    else
      report.lost(path, BUILT_IN.get(plugin.name) ?? "Go plugins do not run. Weir's are JavaScript modules.");
  }
  return cache;
}

function cacheOf(
  { report }: Context,
  input: unknown,
  path: FieldPath,
  providers: Providers,
  keys: ImportedVirtualKey[],
): SettingsFile['cache'] {
  const config = report.read(cacheSchema, input, path);
  for (const field of ['cache_by_model', 'cache_by_provider'] as const) {
    if (config[field] === false)
      report.lost([...path, field], 'Cached replies always differ by model and provider.');
  }
  const exact = {
    enabled: true,
    defaultKey: config.default_cache_key,
    ttl: lifetimeOf(readSpanMs(config.ttl, 1000, [...path, 'ttl'], report)),
  };
  const { provider: id, embedding_model: model } = config;
  if (id === undefined) return exact;
  const provider = providers.get(id);
  if (!provider || !model) {
    const reason = provider ? 'It has no embedding_model.' : providers.whyMissing(id);
    report.lost([...path, 'provider'], `${reason} The cache finds only exact matches.`);
    return exact;
  }

  const name = `${provider.name}/${model}`;
  for (const { source, spec } of keys) {
    if (spec.active === false || mayUse(spec, provider, model)) continue;
    report.changed(
      report.at(source),
      `It may not use ${name}, so the cache finds only exact matches for it.`,
    );
  }
  const { threshold, conversation_history_threshold: maxMessages } = config;
  return {
    ...exact,
    semantic: { model: name, threshold: threshold || undefined, maxMessages: maxMessages || undefined },
  };
}

function mayUse(
  { providers: grants }: ImportedVirtualKey['spec'],
  provider: ImportedProvider,
  model: string,
) {
  const grant = grants.find(({ name }) => name === provider.name) ?? grants.find(({ name }) => name === '*');
  return (
    grant !== undefined &&
    allows(grant, model) &&
    provider.keys.some(
      ({ name, spec }) => grant.keys.some((key) => key === '*' || key === name) && allows(spec, model),
    )
  );
}
