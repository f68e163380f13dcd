import { durationMs } from '../../crds/duration.ts';
import type { FieldPath } from '../../crds/schema/parse-fields.ts';
import type { Report } from './report.ts';

const PART = /(\d+(?:\.\d+)?)(ms|[smhdwMQY])/g;

/** Go's durations, such as "1h30m", with Bifrost's longer units. */
export function readDurationMs(text: string, path: FieldPath, report: Report): number | undefined {
  const parts = [...text.matchAll(PART)];
  if (parts.length === 0 || parts.map(([whole]) => whole).join('') !== text)
    return report.fault(path, 'Write a duration, such as "30s", "1h" or "1M".');
  return Math.round(parts.reduce((sum, [, count, unit]) => sum + Number(count) * durationMs(`1${unit}`), 0));
}

/** A field that holds a duration or a count of `unitMs`. As in Bifrost, zero asks for the default. */
export function readSpanMs(
  given: string | number | undefined,
  unitMs: number,
  path: FieldPath,
  report: Report,
): number | undefined {
  return (
    (typeof given === 'string' ? readDurationMs(given, path, report) : (given ?? 0) * unitMs) || undefined
  );
}

/** In the largest of `units` that divides it, or else rounded up to the last. */
export function formatDuration(ms: number, units = ['h', 'm', 's', 'ms']): string {
  const unit = units.find((each) => ms % durationMs(`1${each}`) === 0) ?? units.at(-1);
  return `${Math.ceil(ms / durationMs(`1${unit}`))}${unit}`;
}
