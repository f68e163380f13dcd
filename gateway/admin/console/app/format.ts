export const NONE = '–';

const numbers = (options: Intl.NumberFormatOptions) => new Intl.NumberFormat('en-US', options).format;
const dollars = (options: Intl.NumberFormatOptions) =>
  numbers({ style: 'currency', currency: 'USD', ...options });

const cents = dollars({});
const fractions = dollars({ maximumSignificantDigits: 3 });

export const count = numbers({ maximumFractionDigits: 0 });
export const compact = numbers({ notation: 'compact', maximumFractionDigits: 1 });
export const decimal = numbers({ maximumFractionDigits: 2 });
export const percent = numbers({ style: 'percent', maximumFractionDigits: 1 });

/** One request often costs far less than a cent, and must not show as $0.00. */
export const usd = (amount: number): string => (amount > 0 && amount < 0.1 ? fractions : cents)(amount);

/** To the millionth, so that a column of requests lines up. */
export const microUsd = dollars({ minimumFractionDigits: 6 });

export const plural = (amount: number, noun: string): string =>
  `${count(amount)} ${noun}${amount === 1 ? '' : 's'}`;

export function duration(ms: number): string {
  if (ms > 0 && ms < 1) return '<1 ms';
  return ms < 999.5 ? `${Math.round(ms)} ms` : `${decimal(ms / 1000)} s`;
}

/** The two largest units, as in "3d 4h". */
export function timeLeft(ms: number): string {
  const seconds = Math.max(0, Math.round(ms / 1000));
  const minutes = Math.floor(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (hours >= 24) return `${Math.floor(hours / 24)}d ${hours % 24}h`;
  if (hours > 0) return `${hours}h ${minutes % 60}m`;
  return minutes > 0 ? `${minutes}m ${seconds % 60}s` : `${seconds}s`;
}

export const ago = (time: string): string => `${timeLeft(Date.now() - Date.parse(time))} ago`;

function dates(options: Intl.DateTimeFormatOptions) {
  const { format } = new Intl.DateTimeFormat('en-US', { hourCycle: 'h23', ...options });
  return (time: string | number) => format(new Date(time));
}

const DAY = { month: 'short', day: 'numeric' } as const;
const MINUTE = { hour: '2-digit', minute: '2-digit' } as const;
const SECOND = { ...MINUTE, second: '2-digit' } as const;

export const day = dates(DAY);
export const utcDay = dates({ ...DAY, timeZone: 'UTC' });
export const minute = dates(MINUTE);
export const second = dates(SECOND);
export const dayAndMinute = dates({ ...DAY, ...MINUTE });
export const fullTime = dates({ year: 'numeric', ...DAY, ...SECOND, timeZoneName: 'short' });

export const targetName = ({ provider, model }: { provider?: string; model?: string }): string =>
  [provider, model].filter(Boolean).join('/');
