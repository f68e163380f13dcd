const UNIT_MS = {
  ms: 1,
  s: 1000,
  m: 60_000,
  h: 3_600_000,
  d: 86_400_000,
  w: 7 * 86_400_000,
  M: 30 * 86_400_000,
  Q: 90 * 86_400_000,
  Y: 365 * 86_400_000,
};

/** Reads a duration that a schema has already accepted, such as `500ms` or `1M`. */
export function durationMs(text: string): number {
  const count = Number.parseInt(text, 10);
  return count * UNIT_MS[text.replace(/^\d+/, '') as keyof typeof UNIT_MS];
}
