import type { HealthRecord } from '../request/call/health-record.ts';
import type { FiledRecord, KeyHealth } from '../request/call/key-health.ts';

/** A caller that has been silent for this long while another was not no longer vouches for a key. */
const CURRENT_MS = 60_000;

/** By a provider key's `identity`, then by operation and model. */
export type HealthSummary = Map<string, Map<string, HealthRecord>>;

const subjectOf = ({ operation, model }: FiledRecord) => `${operation} ${model}`;

/** Keeps those that pass, unless none does. */
function preferring(all: FiledRecord[], passes: (filed: FiledRecord) => boolean): FiledRecord[] {
  const passed = all.filter(passes);
  return passed.length > 0 ? passed : all;
}

/**
 * One record for each kind of call to each key. A key counts as unwell if the record that all callers share says
 * so, or if it is unwell for every caller that uses it.
 */
export function summarizeHealth(health: KeyHealth, nowMs: number): HealthSummary {
  const { own, shared } = health.all();
  const sharedRecords = new Set(shared);
  const trouble = (record: HealthRecord) =>
    record.errorRate +
    (record.isEjected(nowMs) || record.awaitsProbe(nowMs) ? 4 : record.cooldownUntilMs > nowMs ? 2 : 0);

  function telling(filed: FiledRecord[]): HealthRecord {
    const ofCallers = filed.filter((one) => !sharedRecords.has(one)).map(({ record }) => record);
    const newestMs = ofCallers.reduce((newest, { sampledAtMs }) => Math.max(newest, sampledAtMs), 0);
    const best = ofCallers
      .filter(({ sampledAtMs }) => sampledAtMs > newestMs - CURRENT_MS)
      .sort((a, b) => trouble(a) - trouble(b))
      .slice(0, 1);
    const ofAll = filed.filter((one) => sharedRecords.has(one)).map(({ record }) => record);
    return [...best, ...ofAll].reduce((worst, next) => (trouble(next) > trouble(worst) ? next : worst));
  }

  const sampled = [...own, ...shared].filter(({ record }) => record.sampledAtMs > 0);
  const summary: HealthSummary = new Map();
  for (const [identity, all] of Map.groupBy(sampled, (filed) => filed.identity)) {
    // A client's made-up model fails too, and says nothing of the key unless nothing else works either.
    const served = preferring(all, ({ record }) => record.hasServed);
    const subjects = Map.groupBy(
      preferring(served, ({ isFree }) => !isFree),
      subjectOf,
    );
    summary.set(identity, new Map([...subjects].map(([subject, filed]) => [subject, telling(filed)])));
  }
  return summary;
}
