import { BoundedMap } from './bounded-map.ts';

const seconds = new BoundedMap<number, string>(64);

/** `toISOString` takes a microsecond, so it is called once for each second. */
export function isoTime(ms: number): string {
  const fraction = ms % 1000;
  let start = seconds.get(ms - fraction);
  if (start === undefined) {
    start = new Date(ms - fraction).toISOString().slice(0, -4);
    seconds.set(ms - fraction, start);
  }
  return `${start}${String(fraction).padStart(3, '0')}Z`;
}
