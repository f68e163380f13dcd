import { Catalog } from '../../crds/catalog/catalog.ts';
import { ModelList } from '../../crds/model-list.ts';
import { modelName } from '../../crds/schema/fields.ts';
import type { FieldPath } from '../../crds/schema/parse-fields.ts';
import { catalogTypeOf } from '../../crds/vendors.ts';
import { unlessEmpty } from '../../gateway/base/json-text.ts';
import type { BifrostKey } from './bifrost-schema.ts';
import type { Context } from './context.ts';
import { allows } from './provider-keys.ts';
import type { ImportedProvider } from './providers.ts';

interface Alias {
  name: string;
  /** Absent if Weir cannot call it as Bifrost did. */
  upstream?: string;
  baseModel?: string;
  path: FieldPath;
}

/**
 * Bifrost has aliases on each key, and Weir on the Provider. The first key to serve a name decides what it
 * stands for, and a key that would have sent something else does not serve it.
 */
export function importAliases(context: Context, provider: ImportedProvider): void {
  const keys = provider.keys.flatMap(({ name, source, spec }) =>
    source ? [{ name, source, spec, aliases: aliasesOf(context, source) }] : [],
  );
  const chosen = new Map<string, Alias & { upstream: string }>();
  for (const { spec, aliases } of keys) {
    for (const [id, { upstream, ...alias }] of aliases) {
      if (upstream === undefined || chosen.has(id)) continue;
      if (allows(spec, alias.name)) chosen.set(id, { ...alias, upstream });
      else context.report.lost(alias.path, "The key's models do not allow this name.");
    }
  }

  for (const { source, spec, aliases } of keys) {
    const blocked = [...aliases.values()].filter(({ upstream }) => !upstream).map(({ name }) => name);
    for (const [id, { name, upstream }] of chosen) {
      const own = aliases.get(id);
      if (!allows(spec, name)) {
        // Weir also lets a key serve an alias of a model that it lists.
        if (new ModelList(spec.models).has(upstream)) blocked.push(name);
      } else if ((own ? own.upstream : name) !== upstream) {
        blocked.push(name);
        const message = `Another key has another model behind "${name}", so this one does not serve it.`;
        if (!own || own.upstream) context.report.changed(own?.path ?? context.report.at(source), message);
      }
    }
    spec.blockedModels = unlessEmpty([...new Set([...(spec.blockedModels ?? []), ...blocked])]);
  }

  const models = [...chosen.values()].map(({ name, upstream, baseModel }) => {
    // As in Bifrost, the alias gives the price where the upstream name is only a deployment's.
    const byAlias = !isPriced(provider, upstream.replace(/^arn:.*\//, '')) && isPriced(provider, name);
    return { name, upstream, baseModel: baseModel ?? (byAlias ? name : undefined) };
  });
  provider.spec.models = unlessEmpty(models);
}

export const isPriced = ({ spec }: ImportedProvider, model: string): boolean =>
  new Catalog().describe(catalogTypeOf(spec.type, spec.baseUrl ?? ''), model).price !== undefined;

/** By lower-case name. */
function aliasesOf({ report, published }: Context, key: BifrostKey): Map<string, Alias> {
  const cloud = key.azure_key_config ?? key.bedrock_key_config ?? key.vertex_key_config;
  const arn = key.bedrock_key_config?.arn;
  const prefix = arn ? published.attempt(arn, () => `${published.text(arn)}/`) : '';
  const aliases = new Map<string, Alias>();
  for (const map of [cloud?.deployments ?? {}, key.aliases]) {
    for (const [name, given] of Object.entries(map)) {
      const path = report.at(map, name);
      const {
        model_id: id,
        model_name: baseModel,
        region,
        endpoint,
      } = typeof given === 'string' ? { model_id: given } : given;
      if (![name, id, baseModel ?? name].every((text) => modelName.safeParse(text).success)) {
        report.lost(path, 'Weir takes only model names in ASCII, without spaces.');
        continue;
      }
      if (region || endpoint)
        report.lost(path, 'An alias has no region or endpoint in Weir. Give it its own key.');
      const callable = prefix !== undefined && !region && !endpoint;
      const upstream = callable ? (id.startsWith('arn:') ? id : prefix + id) : undefined;
      aliases.set(name.toLowerCase(), { name, upstream, baseModel, path });
    }
  }
  return aliases;
}
