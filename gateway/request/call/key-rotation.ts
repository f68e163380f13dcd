import { GatewayError } from '../../base/errors.ts';
import type { ProviderKey } from '../../providers/provider.ts';
import type { Outcome } from '../outcome.ts';
import type { Route } from '../route/route.ts';
import type { Target } from '../route/target.ts';
import type { Services } from '../services.ts';
import { type FailureKind, failureKind } from './failure.ts';
import { faultOf } from './fault.ts';
import { weightScales } from './health-record.ts';
import type { Health } from './key-health.ts';
import type { Workload } from './workload.ts';

/** When a provider is down all its keys fail alike, so only a few are tried. */
const MAX_SWITCHES_AFTER_SERVER_ERRORS = 2;

interface Candidate {
  key: ProviderKey;
  health: Health;
  tried: boolean;
}

const isEjected = ({ health: { own, shared } }: Candidate, nowMs: number) =>
  own.isEjected(nowMs) || shared.isEjected(nowMs);

const restsUntilMs = ({ health: { own, shared } }: Candidate) =>
  Math.max(own.cooldownUntilMs, shared.cooldownUntilMs);

/** Chooses the provider key for each try at one target, and when to stop trying. */
export class KeyRotation {
  /** Why the target failed, once `next()` has given up. */
  error: GatewayError | undefined;
  readonly #services: Pick<Services, 'now' | 'random'>;
  readonly #target: Target;
  readonly #route: Pick<Route, 'plan' | 'hasMore'>;
  readonly #workload: Workload;
  #candidates: Candidate[];
  #current: Candidate | undefined;
  #kind: FailureKind | undefined;
  #switches = 0;
  #retries = 0;

  constructor(
    services: Pick<Services, 'health' | 'now' | 'random'>,
    target: Target,
    route: Pick<Route, 'plan' | 'hasMore'>,
    workload: Workload,
  ) {
    this.#services = services;
    this.#target = target;
    this.#route = route;
    this.#workload = workload;
    this.#candidates = target.keys.map((key) => ({
      key,
      health: services.health.of(key, target.model, workload),
      tried: false,
    }));
  }

  next(): { key: ProviderKey; waitMs: number } | undefined {
    const kind = this.#kind;
    if (kind === 'final' || kind === 'overflow' || kind === 'timeout' || kind === 'refused') return undefined;
    const nowMs = this.#services.now();
    const rested = this.#candidates.filter((candidate) => restsUntilMs(candidate) <= nowMs);
    const fresh = rested.filter((candidate) => !candidate.tried && !isEjected(candidate, nowMs));
    const maySwitch =
      (kind !== 'server' && kind !== 'missing') || this.#switches++ < MAX_SWITCHES_AFTER_SERVER_ERRORS;
    if (fresh.length > 0 && maySwitch) return this.#choose(fresh, nowMs, 0);

    const provider = `provider "${this.#target.provider.name}"`;
    if (!kind && rested.length > 0) {
      // Every key is ejected. With nowhere else to go, a long shot beats a sure error.
      if (!this.#route.hasMore) return this.#choose(rested, nowMs, 0);
      const message = `Every key of ${provider} has been failing. Retry shortly.`;
      this.error = new GatewayError(503, 'provider_unavailable', message, { retryAfterMs: 1000 });
      return undefined;
    }
    const cooldownMs = Math.min(...this.#candidates.map(restsUntilMs)) - nowMs;
    if (!kind) {
      const message = `Every key of ${provider} is rate limited for model "${this.#target.model.name}".`;
      this.error = new GatewayError(429, 'rate_limited', message, { retryAfterMs: cooldownMs });
    }
    return this.#retry(nowMs, cooldownMs);
  }

  /** Takes the result of the try with the key that `next()` gave. */
  report({ error, latencyMs, called }: Pick<Outcome, 'error' | 'latencyMs' | 'called'>): void {
    const current = this.#current as Candidate;
    const kind = error && failureKind(error);
    this.#kind = kind;
    // A retry that governance turns away must not hide the provider's error that led to it.
    if (called || kind === 'final' || !this.error) this.error = error;
    if (!called) return;

    this.#record(current.health, error, latencyMs);
    if (kind === 'credential' || kind === 'missing' || kind === 'oversized')
      this.#candidates = this.#candidates.filter((other) => other !== current);
  }

  #record({ own, shared }: Health, error: GatewayError | undefined, latencyMs: number): void {
    const { caller, mode } = this.#workload;
    const nowMs = this.#services.now();
    if (!error) {
      own.succeeded();
      shared.succeeded();
      own.sampleLatency(mode, latencyMs, nowMs);
      shared.hearOfLatency(caller, mode, latencyMs, nowMs);
      return;
    }
    const { provider, model } = this.#target;
    const kind = this.#kind as FailureKind;
    const fault = faultOf(error, kind, this.#workload, shared.hasServed || provider.knows(model.name));
    if (fault) {
      own.failed(nowMs, fault);
      shared.hearOfFault(caller, fault, nowMs);
    }
    // A caller who gave up waiting still shows that the key is at least this slow, for requests like theirs.
    const outwaited = kind === 'final' && !error.details.upstream && latencyMs > (own.latencyMs[mode] ?? 0);
    if (outwaited) own.sampleLatency(mode, latencyMs, nowMs);
  }

  #retry(nowMs: number, cooldownMs: number): { key: ProviderKey; waitMs: number } | undefined {
    const { name, entry } = this.#target.provider;
    const { max, backoffMs, maxBackoffMs } = entry.retries;
    if (this.#retries >= max || this.#kind === 'missing' || this.#kind === 'oversized') return undefined;
    if (this.#candidates.length === 0) {
      const message = `Provider "${name}" refused every key, last with status ${this.error?.status}. Check its ProviderKeys.`;
      this.error = new GatewayError(502, 'upstream_credentials_exhausted', message);
      return undefined;
    }
    if (cooldownMs > maxBackoffMs) return undefined;

    const jittered =
      Math.min(backoffMs * 2 ** this.#retries++, maxBackoffMs) * (0.8 + 0.4 * this.#services.random());
    const waitMs = Math.max(Math.min(jittered, maxBackoffMs), cooldownMs);
    const rested = this.#candidates.filter((candidate) => restsUntilMs(candidate) <= nowMs + waitMs);
    const working = rested.filter((candidate) => !isEjected(candidate, nowMs));
    return this.#choose(working.length > 0 ? working : rested, nowMs, waitMs);
  }

  #choose(candidates: Candidate[], nowMs: number, waitMs: number) {
    const { shuffle } = this.#route.plan;
    // Health differs from pod to pod, so a session goes by the configured weights alone.
    const adapt = candidates.length > 1 && !shuffle.sticky;
    const scalesBy = (whose: keyof Health) =>
      adapt
        ? weightScales(
            candidates.map(({ health }) => health[whose]),
            this.#workload.mode,
            nowMs,
          )
        : [];
    const [own, shared] = [scalesBy('own'), scalesBy('shared')];
    const weightOf = (candidate: Candidate) => {
      const index = candidates.indexOf(candidate);
      return candidate.key.weight * Math.min(own[index] ?? 1, shared[index] ?? 1);
    };
    const chosen = shuffle.order(candidates, weightOf, ({ key }) => key.name)[0] as Candidate;
    chosen.tried = true;
    chosen.health.own.chosen(nowMs);
    chosen.health.shared.chosen(nowMs, this.#workload.caller);
    this.#current = chosen;
    return { key: chosen.key, waitMs };
  }
}
