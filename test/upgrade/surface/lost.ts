/** The facts about a release that no longer hold. `sample` is one that it must have, or the reading is broken. */
export function lost(released, current, sample) {
  expect([...released]).toContain(sample);
  const kept = new Set(current);
  return [...new Set(released)].filter((fact) => !kept.has(fact));
}
