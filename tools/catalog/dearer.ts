import {
  type CatalogPrice,
  type CatalogRates,
  RATE_NAMES,
  type SteppedRates,
} from '../../crds/catalog/schema.ts';

/** Less than this is rounding. */
const TOLERANCE = 0.02;
/** Sources that put a step at 199,999 and at 200,000 mean the same step. */
const SAME_STEP = 1000;

function dearerRates(a: CatalogRates, b: CatalogRates): CatalogRates {
  const stated = RATE_NAMES.filter((name) => a[name] !== undefined || b[name] !== undefined);
  return Object.fromEntries(stated.map((name) => [name, Math.max(a[name] ?? 0, b[name] ?? 0)]));
}

function dearerStepped(a: SteppedRates, b: SteppedRates): SteppedRates {
  const above: NonNullable<SteppedRates['above']> = [];
  for (const step of [...(a.above ?? []), ...(b.above ?? [])].sort((x, y) => x.tokens - y.tokens)) {
    const last = above.at(-1);
    if (last && step.tokens - last.tokens < SAME_STEP) Object.assign(last, dearerRates(last, step));
    else above.push({ ...step });
  }
  return { ...dearerRates(a, b), above: above.length > 0 ? above : undefined };
}

function dearerEach(a: Record<string, SteppedRates> = {}, b: Record<string, SteppedRates> = {}) {
  const names = [...new Set([...Object.keys(a), ...Object.keys(b)])].sort();
  return names.length > 0
    ? Object.fromEntries(names.map((name) => [name, dearerStepped(a[name] ?? {}, b[name] ?? {})]))
    : undefined;
}

/** Rate by rate. A rate that only one source states is kept. */
export function dearer(a: CatalogPrice, b: CatalogPrice): CatalogPrice {
  // One source may price by the token what another prices by the second, and a request must not pay both.
  if ((a.input === undefined) !== (b.input === undefined))
    return (a.input ?? b.input) ? (a.input ? a : b) : a.input === 0 ? b : a;
  return {
    ...a,
    ...b,
    ...dearerStepped(a, b),
    tiers: dearerEach(a.tiers, b.tiers),
    regions: dearerEach(a.regions, b.regions),
  };
}

export const disagree = (a: CatalogRates, b: CatalogRates): boolean =>
  (['input', 'output', 'second', 'image', 'characters'] as const).some((name) => {
    const [x, y] = [a[name], b[name]];
    return x !== undefined && y !== undefined && Math.abs(x - y) > Math.max(x, y) * TOLERANCE;
  });
