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
}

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
  const all = key.counters(provider.name, model);
  return { provider, model, keys, counters: unbilled ? limitsOfUnbilled(all) : all, fallbackIndex };
}

/** A key that is out of money may still fetch what it has paid for, and cancel the rest. */
export const limitsOfUnbilled = (counters: readonly Counter[]): Counter[] =>
  counters.filter(({ limit }) => limit.unit === 'requests' || limit.unit === 'concurrent');

/** The grants among which a model that names no provider is drawn. */
export function grantsForBareModel(key: VirtualKey, name: string): Grant[] | GatewayError {
  const permitted = [...key.grants.values()].filter((grant) => permits(grant, grant.provider.model(name)));
  if (permitted.length === 0) {
    return new GatewayError(
      403,
      'model_blocked',
      `VirtualKey "${key.entry.name}" may not use model "${name}".`,
    );
  }
  const served = permitted.filter(({ keys, provider }) =>
    keys.some((candidate) => candidate.serves(provider.model(name))),
  );
  const known = served.filter(({ models, provider }) => models.spellsOut(name) || provider.knows(name));
  const weighted = ({ weight }: Grant) => weight !== undefined;
  const tiers = [
    known.filter(weighted),
    known,
    served.filter((grant) => weighted(grant) && grant.provider.isOpenEnded),
  ];
  return (
    tiers.find((tier) => tier.length > 0) ??
    badRequest(
      `No provider of this key is known to serve "${name}". Name one, as in "${permitted[0]?.provider.name}/${name}".`,
      'model',
    )
  );
}
