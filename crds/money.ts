export const NANO_PER_USD = 1e9;

export const toNanoUsd = (usd: number): number => Math.round(usd * NANO_PER_USD);

export const toUsd = (nanoUsd: number): number => nanoUsd / NANO_PER_USD;

/** Every digit, without an exponent: `0.000000375`, `12.5`, `500`. */
export function decimalUsd(nanoUsd: number): string {
  const digits = String(nanoUsd).padStart(10, '0');
  return `${digits.slice(0, -9)}.${digits.slice(-9)}`.replace(/\.?0*$/, '');
}

export const formatUsd = (nanoUsd: number): string => `$${decimalUsd(nanoUsd)}`;
