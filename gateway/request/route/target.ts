import { badRequest, GatewayError } from '../../base/errors.ts';
import type { Config, Grant, VirtualKey } from '../../config/config.ts';
import type { Counter } from '../../ledger/ledger.ts';
import { listsModel, type Model, type Provider, type ProviderKey } from '../../providers/provider.ts';

/** Where a client or a rule wants a request to go. Nothing has been checked. */
export interface TargetRef {
  provider?: string;
  model: string;
  /** A pinned ProviderKey. */
  key?: string;
}

/** A provider and model that the virtual key's allow-lists permit. */
export interface Target {
  provider: Provider;
  model: Model;
  keys: readonly ProviderKey[];
  counters: readonly Counter[];
  /** 0 for the primary, then from 1. */
  fallbackIndex: number;
  /** The client named another model or provider, or an alias. */
  retargeted: boolean;
}

export const isHardUsd = ({ budget, limit }: Counter): boolean =>
  budget.enforcement === 'hard' && limit.unit === 'usd';

/** Splits at the first slash only if a Provider has that name: many models have slashes of their own. */
export function splitModel(config: Config, text: string): TargetRef {
  const slash = text.indexOf('/');
  const provider = text.slice(0, slash);
  return slash > 0 && config.providers.has(provider)
    ? { provider, model: text.slice(slash + 1) }
    : { model: text };
}

export const permits = (grant: Grant, model: Model): boolean =>
  grant.models.has(model.name) && !listsModel(grant.blockedModels, model);

export function resolveTarget(
  key: VirtualKey,
  wanted: TargetRef & { provider: string },
  fallbackIndex: number,
  unbilled = false,
  requested: TargetRef = wanted,
  user?: string,
): Target | GatewayError {
  const who = `VirtualKey "${key.entry.name}"`;
  const grant = key.grants.get(wanted.provider);
  if (!grant)
    return new GatewayError(403, 'provider_blocked', `${who} may not use provider "${wanted.provider}".`);
  const { provider } = grant;
  const model = provider.model(wanted.model);
  const what = `"${provider.name}/${model.name}"`;
  const usesModel = wanted.model !== '';
  if (usesModel && !permits(grant, model))
    return new GatewayError(403, 'model_blocked', `${who} may not use model ${what}.`);
  if (provider.keys.length === 0) {
    const message = `Provider "${provider.name}" has no working ProviderKey. Create one, or check its status.`;
    return new GatewayError(503, 'provider_unavailable', message);
  }

  const keys = grant.keys.filter(
    (candidate) =>
      (wanted.key ?? candidate.name) === candidate.name && (!usesModel || candidate.serves(model)),
  );
  if (keys.length === 0) {
    const which = wanted.key === undefined ? 'no ProviderKey' : `no ProviderKey "${wanted.key}"`;
    const type = grant.keys.length === 0 ? 'provider_blocked' : 'model_blocked';
    return new GatewayError(403, type, `${who} has ${which} that serves ${what}.`);
  }
  const all = key.counters(provider.name, model, user);
  const isAlias = model.upstream !== model.name && model.upstream.toLowerCase() !== model.name.toLowerCase();
  const retargeted =
    isAlias ||
    requested.model !== wanted.model ||
    (requested.provider ?? wanted.provider) !== wanted.provider;
  return {
    provider,
    model,
    keys,
    counters: unbilled ? limitsOfUnbilled(all) : all,
    fallbackIndex,
    retargeted,
  };
}

/** A key that is out of money may still fetch what it has paid for, and cancel the rest. */
export const limitsOfUnbilled = (counters: readonly Counter[]): Counter[] =>
  counters.filter(({ limit }) => limit.unit === 'requests' || limit.unit === 'concurrent');

/** Those through which the key may reach a model of this name, if the provider has it. */
export const grantsServing = (key: VirtualKey, name: string): Grant[] =>
  [...key.grants.values()].filter((grant) => {
    const model = grant.provider.model(name);
    return permits(grant, model) && grant.keys.some((candidate) => candidate.serves(model));
  });

/** The grants among which a model that names no provider is drawn. Empty if nothing here says who has it. */
export function grantsForBareModel(key: VirtualKey, name: string): Grant[] {
  const served = grantsServing(key, name);
  const known = served.filter(({ models, provider }) => models.spellsOut(name) || provider.knows(name));
  const weighted = ({ weight }: Grant) => weight !== undefined;
  const tiers = [
    known.filter(weighted),
    known,
    served.filter((grant) => weighted(grant) && grant.provider.isOpenEnded),
  ];
  return tiers.find((tier) => tier.length > 0) ?? [];
}

export function bareModelRefusal(key: VirtualKey, name: string): GatewayError {
  const permitted = [...key.grants.values()].find((grant) => permits(grant, grant.provider.model(name)));
  return permitted
    ? badRequest(
        `No provider of this key is known to serve "${name}". Name one, as in "${permitted.provider.name}/${name}".`,
        'model',
      )
    : new GatewayError(403, 'model_blocked', `VirtualKey "${key.entry.name}" may not use model "${name}".`);
}
