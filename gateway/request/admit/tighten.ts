import { GatewayError } from '../../base/errors.ts';
import { asObject, parseJson } from '../../base/json-text.ts';
import { countCallOf, hasCounter, readCount } from '../../protocols/count-call.ts';
import { historyOf } from '../../protocols/history.ts';
import type { AsSent } from '../../protocols/protocol.ts';
import { providerAsker } from '../../providers/ask-provider.ts';
import type { ProviderKey } from '../../providers/provider.ts';
import type { Attempt } from '../attempt.ts';
import { bridgeTargetOf } from '../call/bridge-target.ts';
import { callerOf } from '../call/caller.ts';
import type { Exchange } from '../exchange.ts';
import type { Admitted } from './demand.ts';
import type { InputBound } from './input-bound.ts';
import { imageTokensOf } from './input-bound.ts';

/** Finds a lower bound on the input than its bytes give, for a request whose hold is large against what is left. */

/** What a provider reported for a conversation, by its digest. An agent's next turn comes within this time. */
const PREFIX_BOUNDS = { lifetimeMs: 3_600_000, collectionBytes: 256 * 1024 };
/** A provider's count is an estimate, and the same text can be cut differently where it meets the next. */
const MARGIN = { share: 0.02, tokens: 200 };
/** Below this, a call to count would cost more time than it frees money. */
const LEAST_COUNTED_TOKENS = 8000;
const COUNT_TIMEOUT_MS = 3000;
/** How long a provider key whose counter has failed is not asked again. */
const COUNT_REST_MS = 60_000;

const collectionOf = ({ key }: Exchange) => `prefixes:${key?.id}`;
const withMargin = (tokens: number) => Math.ceil(tokens * (1 + MARGIN.share)) + MARGIN.tokens;

export class Tightener {
  readonly #exchange: Exchange;
  readonly #request: Admitted;
  readonly #attempt: Attempt;
  readonly #key: ProviderKey;
  readonly #sent: AsSent;

  constructor(exchange: Exchange, request: Admitted, attempt: Attempt, key: ProviderKey) {
    this.#exchange = exchange;
    this.#request = request;
    this.#attempt = attempt;
    this.#key = key;
    this.#sent = attempt.sent as AsSent;
  }

  /** What is only pointed to can change between two readings. */
  get #isSelfContained(): boolean {
    return (
      this.#exchange.storedTokens === 0 &&
      !this.#request.input.media?.some(({ kind, isRemote }) => isRemote || kind === 'linked')
    );
  }

  /** By the cache rates that the request can incur, and by what the provider reported for its earlier turns. */
  async byHistory(loose: InputBound): Promise<InputBound> {
    const { services, context, compat, distrustSignatures, pin, forwardedHeaders } = this.#exchange;
    const { provider, model, retargeted } = this.#attempt.target;
    const { wire, input } = this.#request;
    // The last two make Weir leave reasoning out, which the next turn may have again.
    const isSteady = this.#isSelfContained && !distrustSignatures && (!pin || pin.key === this.#key.name);
    const salt = JSON.stringify([
      provider.name,
      model.upstream,
      wire,
      this.#sent.wire,
      context.headers['anthropic-beta'],
      forwardedHeaders,
      compat,
      Boolean(this.#sent.hostedTools),
    ]);
    const asked = [{ provider, model, compat, retargeted }, this.#sent, isSteady ? salt : undefined] as const;
    const { offloaded } = this.#request;
    const history = offloaded ? await offloaded.history(...asked) : historyOf(this.#request, ...asked);
    if (!history) return loose;
    const { cacheWrites, prefixes: all, own } = history;
    const bound = { ...loose, cacheWrites };
    if (own) this.#attempt.prefix = own;
    const known =
      all.length > 0 && services.ledger.up
        ? await services.records
            .get(
              collectionOf(this.#exchange),
              all.map(({ digest }) => digest),
            )
            .catch(() => [])
        : [];
    const index = known.findIndex(Boolean);
    const prefix = all[index];
    const rest = input.media?.filter(({ turn }) => prefix && turn >= prefix.turns) ?? [];
    if (!prefix || rest.some(({ kind }) => kind !== 'image')) return bound;
    const tokens = rest.reduce(
      (sum, { bytes }) => sum - bytes + imageTokensOf(model),
      withMargin(Number(known[index])) + prefix.restBytes,
    );
    return tokens < bound.tokens ? { ...bound, tokens, isUnseen: false } : bound;
  }

  /** By the provider's own count, which is free but takes a round trip. */
  async byCount(bound: InputBound): Promise<InputBound> {
    const { services, client } = this.#exchange;
    const { provider, model, retargeted } = this.#attempt.target;
    const { wire, hostedTools } = this.#sent;
    const caller = callerOf(this.#exchange);
    const resting = `${caller} ${this.#key.identity} ${model.upstream}`;
    const mayAsk =
      bound.tokens > LEAST_COUNTED_TOKENS &&
      hostedTools?.loop?.resultTokens !== 0 &&
      this.#isSelfContained &&
      (services.restingCounters.get(resting) ?? 0) < services.now();
    if (!mayAsk || !hasCounter({ provider, model, retargeted, compat: this.#exchange.compat }, wire))
      return bound;
    const target = bridgeTargetOf(this.#exchange, this.#attempt, this.#key);
    const cancel = new AbortController();
    client.whenCancelled((reason) => cancel.abort(reason));
    try {
      const { offloaded } = this.#request;
      const call = offloaded
        ? await offloaded.countCall(target, wire)
        : countCallOf(this.#request, target, wire);
      if (!call) return bound;
      const signal = AbortSignal.any([cancel.signal, AbortSignal.timeout(COUNT_TIMEOUT_MS)]);
      const ask = providerAsker(services, {
        provider,
        model,
        key: this.#key,
        forwarded: this.#exchange.forwardedHeaders,
        signal,
      });
      const counted = readCount(call, asObject(parseJson((await ask(call)).body.toString())));
      if (counted === 0) throw new Error('The reply holds no count.');
      return withMargin(counted) < bound.tokens
        ? { ...bound, tokens: withMargin(counted), isUnseen: false }
        : bound;
    } catch (error) {
      // A refusal of this one request says nothing of the counter.
      const isOwnFault =
        client.cancelled || (error instanceof GatewayError && [400, 413, 422].includes(error.status));
      if (!isOwnFault) services.restingCounters.set(resting, services.now() + COUNT_REST_MS, caller);
      return bound;
    }
  }
}

/** Keeps the provider's count for the conversation's next turn. Never rejects. */
export function rememberPrefix(
  exchange: Exchange,
  { prefix, usage, estimated, error, target }: Attempt,
): Promise<unknown> | undefined {
  // Ollama leaves what it had cached out of its count.
  if (!prefix || !usage?.inputTokens || estimated || error || target.provider.entry.type === 'ollama')
    return undefined;
  const { services, key } = exchange;
  const tokens = String(usage.inputTokens);
  return services.pendingWrites.put(key?.id ?? '', collectionOf(exchange), prefix, tokens, PREFIX_BOUNDS);
}
