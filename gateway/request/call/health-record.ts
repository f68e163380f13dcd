import { agreed, type Fault } from './fault.ts';
import type { LatencyMode } from './workload.ts';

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

/** How one provider key has been doing with one kind of call. */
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
  #lastProber: string | undefined;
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

  /** A named `prober` does not hold others off twice in a row, or one whose requests never succeed would for good. */
  chosen(nowMs: number, prober?: string): void {
    if (this.awaitsProbe(nowMs) && (prober === undefined || prober !== this.#lastProber)) {
      this.#lastProber = prober;
      this.#eject(nowMs);
    }
    this.#account?.chosen(nowMs, prober);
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
    this.#lastProber = undefined;
  }

  failed(nowMs: number, { alive, retryAfterMs, condemns }: Fault): void {
    this.errorRate += (1 - this.errorRate) * SMOOTHING;
    this.sampledAtMs = nowMs;
    this.cooldownUntilMs = Math.max(this.cooldownUntilMs, nowMs + Math.min(retryAfterMs, MAX_COOLDOWN_MS));
    if (!alive && ++this.#failures === FAILURES_TO_EJECT) this.#eject(nowMs);
    const condemned = condemns === 'account' ? this.#account : condemns && this;
    if (condemned && condemned.#ejections === 0) condemned.#eject(nowMs);
  }

  #eject(nowMs: number): void {
    this.#ejectedUntilMs = nowMs + Math.min(FIRST_EJECTION_MS * 2 ** this.#ejections++, MAX_EJECTION_MS);
  }
}

/**
 * The record that all callers go by. Any request may be what makes a provider fail or take long, so it takes in
 * only what two different callers see one after the other.
 */
export class SharedRecord extends HealthRecord {
  /** Since the last success. */
  #lastFault: { caller: string; fault: Fault } | undefined;
  readonly #lastLatency: Partial<Record<LatencyMode, { caller: string; ms: number }>> = {};

  override succeeded(): void {
    super.succeeded();
    this.#lastFault = undefined;
  }

  hearOfFault(caller: string, fault: Fault, nowMs: number): void {
    const last = this.#lastFault;
    this.#lastFault = { caller, fault };
    if (fault.isCertain) this.failed(nowMs, fault);
    else if (last && last.caller !== caller) this.failed(nowMs, agreed(last.fault, fault));
  }

  hearOfLatency(caller: string, mode: LatencyMode, ms: number, nowMs: number): void {
    const last = this.#lastLatency[mode];
    this.#lastLatency[mode] = { caller, ms };
    if (!last || last.caller === caller) return;
    // The average moves only towards both samples, and no further than the nearer one.
    const [low, high] = [Math.min(last.ms, ms), Math.max(last.ms, ms)];
    this.sampleLatency(mode, Math.min(Math.max(this.latencyMs[mode] ?? low, low), high), nowMs);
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
