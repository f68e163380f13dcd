import type { Vendor } from '../../crds/vendors.ts';

/** The price catalog has no output caps. In each list the first match wins. */

const OPENAI: [RegExp, number][] = [
  [/^gpt-5-pro/, 272_000],
  [/^gpt-5(\.\d)?-chat/, 16_384],
  [/^gpt-5/, 128_000],
  [/^gpt-4\.1/, 32_768],
  [/^gpt-4o-2024-05-13|^gpt-4-turbo|^gpt-3\.5-turbo/, 4096],
  [/^(chat)?gpt-4o/, 16_384],
  [/^o1-mini/, 65_536],
  [/^o[134]\b/, 100_000],
];

const CLAUDE_AND_GEMINI: [RegExp, number][] = [
  [/claude-3-5/, 8192],
  [/claude-3-7/, 64_000],
  [/claude-3-/, 4096],
  [/claude-opus-4-[6-9]\b|claude-sonnet-4-6|claude-[a-z]+-5\b/, 128_000],
  [/claude-(sonnet|haiku)-4|claude-opus-4-5/, 64_000],
  [/claude-opus-4/, 32_000],
  [/^gemini-(2\.5|3)/, 65_536],
  [/^gemini-(1\.5|2\.0)/, 8192],
];

export function maxOutputOf({ hostsOpenAi, family }: Vendor, base: string): number | undefined {
  const table = hostsOpenAi ? OPENAI : family === 'openai' ? [] : CLAUDE_AND_GEMINI;
  return table.find(([pattern]) => pattern.test(base))?.[1];
}
