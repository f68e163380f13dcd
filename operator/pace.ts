/** A token bucket. Each call takes a turn and gives the ms to wait for it. A second's worth may go at once. */
export function pace(perSecond: number, now = () => performance.now()): () => number {
  let emptyAtMs = Number.NEGATIVE_INFINITY;
  return () => {
    const nowMs = now();
    emptyAtMs = Math.max(emptyAtMs, nowMs - 1000) + 1000 / perSecond;
    return Math.max(0, emptyAtMs - nowMs);
  };
}
