import type { IncomingHttpHeaders } from 'node:http';
import { GatewayError } from '../../base/errors.ts';
import { header } from '../../base/headers.ts';
import type { Config, Grant, Rule, VirtualKey } from '../../config/config.ts';
import type { InferenceRequest } from '../../protocols/protocol.ts';
import type { ModelDiscovery } from '../../providers/discovery.ts';
import type { Pin } from '../../stores/owner-store.ts';
import { grantsThatList } from './listed-facts.ts';
import { requestedOf } from './requested.ts';
import { type RuleInput, runRules } from './rules.ts';
import {
  bareModelRefusal,
  grantsForBareModel,
  grantsServing,
  resolveTarget,
  splitModel,
  type Target,
  type TargetRef,
} from './target.ts';
import { WeightedShuffle } from './weighted-shuffle.ts';

type Destination = TargetRef & { provider: string };

export interface RouteInput extends Pick<RuleInput, 'user' | 'ledger' | 'trace'> {
  config: Config;
  key: VirtualKey;
  request: Pick<InferenceRequest, 'type' | 'model' | 'fallbacks' | 'provider' | 'unbilled' | 'creates'>;
  headers: IncomingHttpHeaders;
  query: URLSearchParams;
  pin?: Pin;
  /** Without it, no provider is asked whether it has a model. */
  discovery?: ModelDiscovery;
  random(): number;
}

/** Decides where a request may go. Throws if there is nowhere. */
export async function route({
  config,
  key,
  user,
  request,
  headers,
  query,
  pin,
  discovery,
  random,
  ledger,
  trace,
}: RouteInput): Promise<Route> {
  const requested = requestedOf(config, key, request, pin);
  // Files that one key uploads are used together, so they go to one provider key.
  const shuffle = new WeightedShuffle(
    headers,
    key.id,
    random,
    request.creates === 'file' ? 'files' : undefined,
  );
  const ruled =
    key.rules.length > 0 && request.model
      ? await runRules(
          { key, user, requestType: request.type, headers, query, shuffle, ledger, trace },
          requested,
        )
      : { matched: [], targets: [requested], fallbacks: [] };

  const grantsByName = new Map<string, Grant[]>();
  for (const { provider, model } of [...ruled.targets, ...ruled.fallbacks]) {
    if (provider !== undefined || grantsByName.has(model)) continue;
    const known = grantsForBareModel(key, model);
    const mayAsk = known.length === 0 && discovery;
    grantsByName.set(
      model,
      mayAsk ? await grantsThatList(grantsServing(key, model), model, discovery) : known,
    );
  }

  let refusal: GatewayError | undefined;
  const byWeight: (Destination & { weight: number })[] = [];
  const withProviders = (wanted: TargetRef): Destination[] => {
    if (wanted.provider !== undefined) return [wanted as Destination];
    const grants = grantsByName.get(wanted.model) ?? [];
    if (grants.length === 0) refusal ??= bareModelRefusal(key, wanted.model);
    const options = grants.map(({ provider, weight = 1 }) => ({
      provider: provider.name,
      model: wanted.model,
      key: wanted.key,
      weight,
    }));
    byWeight.push(...options);
    return [
      ...shuffle.order(
        options,
        ({ weight }) => weight,
        ({ provider }) => provider,
      ),
    ];
  };

  const pinned = header(headers, 'x-bf-api-key-id') ?? header(headers, 'x-bf-api-key');
  const [choices, stated]: [Destination[], Destination[]] = [[], []];
  for (const wanted of ruled.targets)
    for (const { provider, model, key } of withProviders(wanted))
      choices.push({ provider, model, key: key ?? pinned });
  const implied = pinned || byWeight.length === 0 ? [] : byWeight.toSorted((a, b) => b.weight - a.weight);
  for (const text of request.fallbacks) {
    const wanted = splitModel(config, text);
    // As in Bifrost, an entry that lacks a known provider or a model is skipped.
    if (wanted.provider && wanted.model) stated.push(...withProviders(wanted));
  }
  for (const wanted of ruled.fallbacks) stated.push(...withProviders(wanted));
  if (refusal && choices.length + stated.length === 0 && !pin?.required) throw refusal;

  const fallbacks = request.fallbacks.length + ruled.fallbacks.length > 0 ? stated : implied;
  const plan = {
    key,
    user,
    requested,
    rules: ruled.matched,
    shuffle,
    choices,
    fallbacks,
    unbilled: request.unbilled,
  };
  const routed = new Route(pin ? pinPlan(config, plan, pin) : plan);
  if (refusal && choices.length === 0) routed.failed(refusal, false);
  return routed;
}

/** Puts the provider that holds the request's state first, with the one key that can read it. */
function pinPlan(
  config: Config,
  plan: Plan,
  { provider, key, field, required, whenLost: recovery }: Pin,
): Plan {
  const there = (destinations: Destination[]) =>
    destinations.filter((to) => to.provider === provider).map((to) => ({ ...to, key }));
  const elsewhere = (destinations: Destination[]) =>
    required ? [] : destinations.filter((to) => to.provider !== provider);
  const fallbacks = plan.fallbacks.flatMap((to) => [...there([to]), ...elsewhere([to])]);
  let choices = there(plan.choices);
  if (required && choices.length === 0) {
    // A rule may have sent it elsewhere, but not the caller.
    choices = there([{ ...plan.requested, provider: plan.requested.provider ?? provider }]);
    if (choices.length + fallbacks.length === 0)
      throw new GatewayError(
        400,
        'invalid_request_error',
        `${field}: Provider "${provider}" holds this, so name a model of that provider.`,
        { param: field, recovery },
      );
  }
  if (
    (required || choices.length > 0) &&
    !config.providers.get(provider)?.keys.some(({ name }) => name === key)
  ) {
    const message = `${field}: This was made with ProviderKey "${key}", which is gone. Make it anew.`;
    throw new GatewayError(410, 'state_key_gone', message, { param: field, recovery });
  }
  return { ...plan, choices: [...choices, ...elsewhere(plan.choices)], fallbacks };
}

interface Plan {
  key: VirtualKey;
  user: string | undefined;
  requested: TargetRef;
  rules: readonly Rule[];
  shuffle: WeightedShuffle;
  /** Equal ways to serve the request, in drawn order. One that is refused drops out, and the next is the primary. */
  choices: Destination[];
  fallbacks: Destination[];
  unbilled?: boolean;
}

/** Hands out targets one at a time, and remembers whose error the client gets if all fail. */
export class Route {
  readonly plan: Readonly<Plan>;
  /** What the request would have been served by, had nothing failed. */
  primary: Destination | undefined;
  /** The primary's error. */
  failure: GatewayError | undefined;
  #choicesTaken = 0;
  #fallbacksTaken = 0;
  #fallbackIndex = 0;
  #called = false;

  constructor(plan: Plan) {
    this.plan = plan;
  }

  get hasMore(): boolean {
    return (
      this.#choicesLeft ||
      this.plan.fallbacks.slice(this.#fallbacksTaken).some((fallback) => !this.#wasTried(fallback))
    );
  }

  /** The next place to try, or why the key may not go there. */
  next(): { destination: Destination; target: Target | GatewayError } | undefined {
    let destination = this.#choicesLeft ? this.plan.choices[this.#choicesTaken++] : undefined;
    if (destination) this.primary = destination;
    else {
      do destination = this.plan.fallbacks[this.#fallbacksTaken++];
      while (destination && this.#wasTried(destination, this.#fallbacksTaken - 1));
      if (!destination) return undefined;
      this.#fallbackIndex++;
    }
    return {
      destination,
      target: resolveTarget(
        this.plan.key,
        destination,
        this.#fallbackIndex,
        this.plan.unbilled,
        this.plan.requested,
        this.plan.user,
      ),
    };
  }

  /** `called` is false if it was turned away before any provider was asked. */
  failed(error: GatewayError, called: boolean): void {
    this.#called ||= called;
    const waitMs = (candidate: GatewayError) => candidate.details.retryAfterMs ?? Number.MAX_VALUE;
    // Among choices that all refuse, the client is best served by the one that clears first.
    const better =
      this.#fallbackIndex === 0 && this.failure && (called || waitMs(error) < waitMs(this.failure));
    if (!this.failure || better) this.failure = error;
  }

  get #choicesLeft(): boolean {
    return !this.#called && this.#choicesTaken < this.plan.choices.length;
  }

  #wasTried(destination: Destination, fallbacksTaken = this.#fallbacksTaken): boolean {
    const same = ({ provider, model, key }: Destination) =>
      provider === destination.provider && model === destination.model && key === destination.key;
    return (
      this.plan.choices.slice(0, this.#choicesTaken).some(same) ||
      this.plan.fallbacks.slice(0, fallbacksTaken).some(same)
    );
  }
}
