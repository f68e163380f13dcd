const NANO_PER_USD = 1e9;

export const toNanoUsd = (usd: number): number => Math.round(usd * NANO_PER_USD);

export const toUsd = (nanoUsd: number): number => nanoUsd / NANO_PER_USD;

/** Every digit, without an exponent: `0.000000375`, `12.5`, `500`. */
export function decimalUsd(nanoUsd: number): string {
  const fraction = nanoUsd % NANO_PER_USD;
  const whole = (nanoUsd - fraction) / NANO_PER_USD;
  if (fraction === 0) return String(whole);
  const digits = String(NANO_PER_USD + fraction);
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  return `${whole}.${digits.slice(1, end)}`;
}

export const formatUsd = (nanoUsd: number): string => `$${decimalUsd(nanoUsd)}`;
