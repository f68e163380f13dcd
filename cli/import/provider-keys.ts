import { ModelList } from '../../crds/model-list.ts';
import { type ProviderType, vendorOf } from '../../crds/vendors.ts';
import { unlessEmpty } from '../../gateway/base/json-text.ts';
import type { BifrostKey, BifrostProvider } from './bifrost-schema.ts';
import type { Context, Spec } from './context.ts';
import { loginOf, OWN_SERVERS } from './logins.ts';
import type { Names } from './names.ts';
import { Unusable } from './published.ts';

export interface ImportedKey {
  name: string;
  /** Absent for the key that stands for a server without keys. */
  source?: BifrostKey;
  spec: Spec<'ProviderKey'>;
}

interface Owner {
  name: string;
  source: BifrostProvider;
  spec: Spec<'Provider'>;
  keys: ImportedKey[];
}

/** Bifrost's names for the requests that Weir would serve through each of a provider's APIs. */
const REQUESTS: Record<string, string[]> = {
  chat: ['chat_completion', 'chat_completion_stream', 'responses', 'responses_stream'],
  completions: ['text_completion', 'text_completion_stream'],
  embeddings: ['embedding'],
  rerank: ['rerank'],
  speech: ['speech'],
  transcription: ['transcription'],
  images: ['image_generation', 'image_edit'],
  videos: ['video_generation'],
  files: ['file_upload', 'batch_create'],
};

export function importKeys(context: Context, providers: Owner[], names: Names): void {
  const { report, secrets } = context;
  const open = providers.filter((provider) => keepsItsRestrictions(context, provider));
  const usable = open.flatMap((provider) =>
    provider.source.keys.flatMap((source) => {
      const login = context.published.attempt(source, () => usableLogin(context, provider, source));
      return login ? [{ provider, source, login }] : [];
    }),
  );
  // By name before id, since that is what x-bf-api-key and routing_info carry.
  const named = names.assign(usable, ({ provider, source }) =>
    context.label(source.name, source.id, `${provider.name}-key`),
  );
  for (const [{ provider, source, login }, name] of named) {
    if ([source.name, source.id].some((old) => old !== undefined && old !== name))
      report.changed(report.at(source), `Clients that pin this key must now send "${name}".`);
    if (source.use_for_batch_api === false)
      report.lost(report.at(source, 'use_for_batch_api'), 'Any key that serves a model may run its batches.');
    const { apiKey, entries, fields } = login;
    const secretName = `${name}-credential`;
    const spec = {
      provider: provider.name,
      secretRef: apiKey
        ? secrets.one(apiKey, secretName, 'apiKey')
        : entries && secrets.several(entries, secretName),
      models: modelsOf(context, source),
      blockedModels: unlessEmpty(
        context.blockList(source.blacklisted_models, report.at(source.blacklisted_models)),
      ),
      weight: source.weight,
      ...fields,
    };
    provider.keys.push({ name, source, spec });
    context.add('ProviderKey', name, spec, source, [source.description]);
  }

  for (const provider of open) {
    const { source, spec } = provider;
    if (source.keys.length > 0 || !spec.baseUrl || !isKeyless(source, spec.type)) continue;
    const key = { name: names.take(provider.name), spec: { provider: provider.name, models: ['*'] } };
    provider.keys.push(key);
    context.add('ProviderKey', key.name, key.spec, source);
  }
}

/** By id, and then by name, as older files have it. */
export function findKey({ source, keys }: Owner, id: string): ImportedKey | undefined {
  const found = source.keys.find((key) => key.id === id) ?? source.keys.find((key) => key.name === id);
  return found && keys.find((key) => key.source === found);
}

export const allows = (lists: { models: string[]; blockedModels?: string[] }, model: string): boolean =>
  new ModelList(lists.models).has(model) && !new ModelList(lists.blockedModels ?? []).has(model);

const isKeyless = (source: BifrostProvider, type: ProviderType): boolean =>
  source.custom_provider_config?.is_key_less === true || OWN_SERVERS.includes(type);

function keepsItsRestrictions(context: Context, { source, spec }: Owner): boolean {
  const allowed = source.custom_provider_config?.allowed_requests;
  const served = ['chat', ...vendorOf(spec.type).apis].flatMap((api) => REQUESTS[api] ?? []);
  if (!allowed || served.every((request) => allowed[request])) return true;
  return context.mayWiden(
    context.report.at(allowed),
    'Weir restricts models, not types of request.',
    "This provider's keys are left out.",
  );
}

function usableLogin(context: Context, { source, spec }: Owner, key: BifrostKey) {
  if (key.enabled === false) throw new Unusable('It is disabled.');
  const login = loginOf(context, key, spec.type, isKeyless(source, spec.type));
  const { baseUrl = spec.baseUrl ?? vendorOf(spec.type).baseUrl, aws, gcp } = login.fields;
  if (!baseUrl && !aws && !gcp) throw new Unusable('Neither it nor its provider has an address.');
  return login;
}

function modelsOf(context: Context, key: BifrostKey): string[] {
  const path = context.report.at(key.models);
  const models = context.allowList(context.generation.orAll(key.models, path), path);
  const only = key.vllm_key_config?.model_name;
  if (only === undefined) return models;
  const aliases = Object.entries(key.aliases)
    .filter(([, alias]) => (typeof alias === 'string' ? alias : alias.model_id) === only)
    .map(([name]) => name);
  return [...new Set([only, ...aliases])].filter((name) => allows({ models }, name));
}
