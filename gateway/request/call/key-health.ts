import { BoundedMap } from '../../base/bounded-map.ts';
import type { Model, ProviderKey } from '../../providers/provider.ts';

const FAILURES_TO_EJECT = 5;
const FIRST_EJECTION_MS = 1000;
const MAX_EJECTION_MS = 10_000;
const MAX_COOLDOWN_MS = 60_000;
/** The share of each new sample in the averages. */
const SMOOTHING = 0.3;
/** A penalty fades without new samples, so that a key with little traffic is not starved for good. */
const PENALTY_HALF_LIFE_MS = 10_000;
/** Latencies within these of the best count as equal, so noise does not bend the configured weights. */
const LATENCY_SLACK = { ms: 10, ratio: 1.5 };
/** Keeps enough traffic on a poor key to see it recover. */
const MIN_SCALE = 0.05;

/** Whole replies, first content and token counts are not comparable, so each has its own average. */
export type LatencyMode = 'whole' | 'stream' | 'free';

/** How one key has been doing with one model. */
export class HealthRecord {
  readonly latencyMs: Partial<Record<LatencyMode, number>> = {};
  errorRate = 0;
  sampledAtMs = 0;
  cooldownUntilMs = 0;
  /** False for a model that this key has never served, which may not exist. */
  hasServed = false;
  #failures = 0;
  #ejections = 0;
  #ejectedUntilMs = 0;
  /** The key's own record, for faults that no other model would escape. */
  readonly #account: HealthRecord | undefined;

  constructor(account?: HealthRecord) {
    this.#account = account;
  }

  isEjected(nowMs: number): boolean {
    return nowMs < this.#ejectedUntilMs || this.#account?.isEjected(nowMs) === true;
  }

  /** Its ejection is over, and one request is to find out whether it is back. */
  awaitsProbe(nowMs: number): boolean {
    return this.#ejections > 0 && !this.isEjected(nowMs);
  }

  chosen(nowMs: number): void {
    if (this.awaitsProbe(nowMs)) this.#eject(nowMs);
    this.#account?.chosen(nowMs);
  }

  sampleLatency(mode: LatencyMode, latencyMs: number, nowMs: number): void {
    // Averaged in ratios, so one very long answer does not outweigh many short ones.
    const sample = Math.max(1, latencyMs);
    this.latencyMs[mode] = (this.latencyMs[mode] ?? sample) ** (1 - SMOOTHING) * sample ** SMOOTHING;
    this.sampledAtMs = nowMs;
  }

  succeeded(): void {
    this.hasServed = true;
    this.#account?.succeeded();
    this.errorRate = this.#ejections > 0 ? 0 : this.errorRate * (1 - SMOOTHING);
    this.#failures = this.#ejections = this.#ejectedUntilMs = 0;
  }

  /** A key that is only rate limited is alive, so it loses weight but is not ejected. */
  failed(nowMs: number, { alive, retryAfterMs = 0 }: { alive: boolean; retryAfterMs?: number }): void {
    this.errorRate += (1 - this.errorRate) * SMOOTHING;
    this.sampledAtMs = nowMs;
    this.cooldownUntilMs = Math.max(this.cooldownUntilMs, nowMs + Math.min(retryAfterMs, MAX_COOLDOWN_MS));
    if (!alive && ++this.#failures === FAILURES_TO_EJECT) this.#eject(nowMs);
  }

  /** The provider has said in so many words that the key, or its use of this model, will not work. */
  condemn(nowMs: number, scope: 'account' | 'model'): void {
    const record = scope === 'account' ? this.#account : this;
    if (record && record.#ejections === 0) record.#eject(nowMs);
  }

  #eject(nowMs: number): void {
    this.#ejectedUntilMs = nowMs + Math.min(FIRST_EJECTION_MS * 2 ** this.#ejections++, MAX_EJECTION_MS);
  }
}

/** What this pod has seen of each key. It is kept per model, as providers' rate limits and speeds are. */
export class KeyHealth {
  readonly #records = new BoundedMap<string, HealthRecord>(20_000);
  readonly #accounts = new BoundedMap<string, HealthRecord>(20_000);

  of(key: ProviderKey, model: Pick<Model, 'upstream'>): HealthRecord {
    return this.#records.obtain(
      `${key.identity} ${model.upstream}`,
      () => new HealthRecord(this.#accounts.obtain(key.identity, () => new HealthRecord())),
    );
  }

  /** By a key's `identity`, then by model. */
  all(): Map<string, Map<string, HealthRecord>> {
    const byKey = new Map<string, Map<string, HealthRecord>>();
    for (const [id, record] of this.#records) {
      const [identity = '', model = ''] = id.split(' ');
      byKey.set(identity, (byKey.get(identity) ?? new Map()).set(model, record));
    }
    return byKey;
  }
}

/** What each key's weight is multiplied by, given how the others are doing. */
export function weightScales(records: readonly HealthRecord[], mode: LatencyMode, nowMs: number): number[] {
  const bestMs = Math.min(...records.map((record) => record.latencyMs[mode] ?? Number.POSITIVE_INFINITY));
  return records.map((record) => {
    if (record.awaitsProbe(nowMs)) return 1;
    const latencyMs = record.latencyMs[mode];
    const speed =
      latencyMs === undefined
        ? 1
        : (LATENCY_SLACK.ratio * (bestMs + LATENCY_SLACK.ms)) / (latencyMs + LATENCY_SLACK.ms);
    const scale = Math.max(MIN_SCALE, (Math.min(1, speed) * (1 - record.errorRate)) ** 2);
    return scale ** (0.5 ** ((nowMs - record.sampledAtMs) / PENALTY_HALF_LIFE_MS));
  });
}
