import { durationMs } from '../duration.ts';
import type { Kind } from '../schema/kinds.ts';
import type { FieldPath } from '../schema/parse-fields.ts';
import type { ProviderSpec } from '../schema/provider.ts';
import type { ProviderEntry, SnapshotSecrets } from '../snapshot.ts';
import { didYouMean } from '../suggest.ts';
import { vendorOf } from '../vendors.ts';
import type { Candidate, Context } from './context.ts';
import { compileLogin } from './provider-login.ts';

export type Serving = 'models' | 'tools';

interface CompiledProvider {
  entry: ProviderEntry;
  spec: ProviderSpec;
  /** Every ProviderKey that names it, working or not. */
  keyNames: Set<string>;
}

/** The Providers with their keys, and the checks on references to them. */
export class Providers {
  readonly credentials: SnapshotSecrets['credentials'] = [];
  readonly #byName = new Map<string, CompiledProvider>();

  constructor(context: Context) {
    for (const provider of context.candidates('Provider')) {
      const { name, spec } = provider;
      const lowerNames = spec?.models.map((model) => model.name.toLowerCase()) ?? [];
      const twin = lowerNames.findIndex((lower, index) => lowerNames.indexOf(lower) !== index);
      if (twin >= 0)
        provider.reject(
          'InvalidSpec',
          ['spec', 'models', twin],
          'Model names ignore case, so this one is listed twice. Remove one.',
        );
      if (spec?.baseUrl && !URL.canParse(spec.baseUrl) && spec.type === 'mcp')
        provider.reject(
          'InvalidSpec',
          ['spec', 'baseUrl'],
          `"${spec.baseUrl}" is not a URL. Check its host and port.`,
        );
      for (const field of ['tools', 'autoExecute'] as const)
        provider.checkModels(['spec', 'mcp', field], spec?.mcp?.[field]);
      if (spec && provider.valid)
        this.#byName.set(name, { entry: providerEntry(name, spec), spec, keyNames: new Set() });
    }
    for (const key of context.candidates('ProviderKey')) this.#addKey(key);
    for (const { entry, spec, keyNames } of this.#byName.values()) {
      const baseUrl = entry.type === 'mock' ? '' : entry.type === 'mcp' ? spec.baseUrl : undefined;
      if (baseUrl === undefined || keyNames.size > 0) continue;
      entry.keys.push({ name: entry.name, baseUrl, models: ['*'], weight: 1, login: 'none' });
      keyNames.add(entry.name);
    }
  }

  get entries(): ProviderEntry[] {
    return [...this.#byName.values()].map(({ entry }) => entry);
  }

  /** All that a VirtualKey's entry depends on. */
  get outline(): string {
    return JSON.stringify(
      [...this.#byName].map(([name, { spec, keyNames }]) => [
        name,
        spec.type === 'mcp',
        spec.allowedNamespaces,
        [...keyNames],
      ]),
    );
  }

  usableBy(user: Candidate<Kind>, serving: Serving): string[] {
    return [...this.#byName.keys()].filter(
      (name) => this.#mayUse(user, name) && this.#servingOf(name) === serving,
    );
  }

  /** Records on `user` why the reference fails. A tenant is not told whether the Provider exists. */
  resolve(user: Candidate<Kind>, name: string, path: FieldPath, serving?: Serving): boolean {
    if (this.#mayUse(user, name)) {
      if (!serving || serving === this.#servingOf(name)) return true;
      const message =
        serving === 'tools'
          ? `Provider "${name}" is not of type mcp. List it under providers.`
          : `Provider "${name}" is an MCP server, which has no models. A VirtualKey lists it under mcp.`;
      user.unresolved('WrongProviderType', path, message);
    } else if (user.tenant) {
      const message = `No Provider "${name}" lists "${user.namespace}" in allowedNamespaces. Ask for it to be added.`;
      user.unresolved('ProviderNotGranted', path, message);
    } else {
      const advice = didYouMean(name, [...this.#byName.keys()]) || ' Create it or fix the name.';
      user.unresolved('ProviderNotFound', path, `Provider "${name}" not found.${advice}`);
    }
    return false;
  }

  resolveKey(user: Candidate<Kind>, provider: string, key: string, path: FieldPath): void {
    if (this.#byName.get(provider)?.keyNames.has(key)) return;
    const message = `Provider "${provider}" has no ProviderKey "${key}". Create it or fix the name.`;
    user.unresolved('ProviderKeyNotFound', path, message);
  }

  #servingOf(name: string): Serving {
    return this.#byName.get(name)?.spec.type === 'mcp' ? 'tools' : 'models';
  }

  #mayUse(user: Candidate<Kind>, name: string): boolean {
    const provider = this.#byName.get(name);
    return (
      provider !== undefined && (!user.tenant || provider.spec.allowedNamespaces.includes(user.namespace))
    );
  }

  #addKey(key: Candidate<'ProviderKey'>): void {
    const { name, spec } = key;
    if (!spec) return;
    key.checkModels(['spec', 'models'], spec.models);
    key.checkModels(['spec', 'blockedModels'], spec.blockedModels);
    this.resolve(key, spec.provider, ['spec', 'provider']);

    const provider = this.#byName.get(spec.provider);
    if (!provider) return;
    provider.keyNames.add(name);

    const given = spec.baseUrl ?? provider.spec.baseUrl;
    const { credential, defaultBaseUrl, ...login } = compileLogin(
      key,
      spec,
      vendorOf(provider.spec.type),
      given !== undefined,
    );
    const baseUrl = given ?? defaultBaseUrl;
    if (baseUrl === undefined) {
      const message = `Provider "${spec.provider}" has no baseUrl. Set one there or on this key.`;
      key.unresolved('BaseUrlMissing', ['spec', 'baseUrl'], message);
    } else if (baseUrl !== '' && !URL.canParse(baseUrl)) {
      key.reject('InvalidSpec', ['spec', 'baseUrl'], `"${baseUrl}" is not a URL. Check its host and port.`);
    }
    if (baseUrl === undefined || !key.valid || key.verdict.unresolved.length > 0) return;

    const { models, blockedModels, weight } = spec;
    provider.entry.keys.push({
      name,
      baseUrl: provider.entry.type === 'mcp' ? baseUrl : baseUrl.replace(/\/+$/, ''),
      models,
      blockedModels,
      weight,
      ...login,
    });
    if (credential) this.credentials.push({ providerKey: name, value: credential });
  }
}

function providerEntry(name: string, spec: ProviderSpec): ProviderEntry {
  const { type, timeout, retries, queue, models, quirks, headers, caBundle, anthropicBetas } = spec;
  const { maxWait, ...queueSizes } = queue;
  return {
    name,
    type,
    timeoutMs: durationMs(timeout),
    retries: {
      max: retries.max,
      backoffMs: durationMs(retries.backoff),
      maxBackoffMs: durationMs(retries.maxBackoff),
    },
    queue: { ...queueSizes, maxWaitMs: durationMs(maxWait) },
    models,
    defaultPrice: spec.defaultPrice,
    promptCache: spec.promptCache,
    quirks,
    headers:
      headers &&
      Object.fromEntries(Object.entries(headers).map(([header, value]) => [header.toLowerCase(), value])),
    caBundle,
    anthropicBetas,
    hubUrl: spec.hubUrl?.replace(/\/+$/, ''),
    mcp: spec.mcp,
    keys: [],
  };
}
