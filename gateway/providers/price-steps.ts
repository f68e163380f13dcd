import {
  type CatalogRates,
  OUTPUT_RATES,
  RATE_NAMES,
  type RateName,
  type SteppedRates,
} from '../../crds/catalog/schema.ts';

/** A price as its rates for short prompts, and then for each longer size. */
export type Steps = (CatalogRates & { tokens?: number })[];

/** How much dearer `to` is than `from`, in this rate or else in the plain one of its side. */
function ratioOf(name: RateName, from: CatalogRates, to: CatalogRates): { ratio: number; exact: boolean } {
  const plain: RateName = (OUTPUT_RATES as readonly string[]).includes(name) ? 'output' : 'input';
  const by = [name, plain, 'input' as const].find((rate) => from[rate] && to[rate] !== undefined);
  return { ratio: by ? (to[by] as number) / (from[by] as number) : 1, exact: by === name };
}

/** `rates`, changed as `from` changes into `to`. A discount applies only to the rates for which it is stated. */
export function scaledLike(rates: CatalogRates, from: CatalogRates, to: CatalogRates): CatalogRates {
  const scaled = { ...rates };
  for (const name of RATE_NAMES) {
    const { ratio, exact } = ratioOf(name, from, to);
    const rate = rates[name];
    if (rate !== undefined) scaled[name] = rate * (exact ? ratio : Math.max(1, ratio));
  }
  return scaled;
}

const statedIn = (rates: CatalogRates | undefined): CatalogRates =>
  Object.fromEntries(
    RATE_NAMES.flatMap((name) => (rates?.[name] === undefined ? [] : [[name, rates[name]]])),
  );

export function stepsOf(price: SteppedRates): Steps {
  const base = statedIn(price);
  return [base, ...(price.above ?? []).map((step) => ({ ...scaledLike(base, base, step), ...step }))];
}

/** For a tier or a region, whose own rates may be fewer than those of the price that it replaces. */
export function replacedSteps(steps: Steps, by: SteppedRates): Steps {
  const [base = {}] = steps;
  return steps.map((step, index) => ({
    ...scaledLike(step, base, by),
    ...statedIn(index === 0 ? by : by.above?.[index - 1]),
  }));
}
