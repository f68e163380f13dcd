import type { ProviderType } from '../../crds/vendors.ts';
import type { PriceVariant } from '../protocols/usage.ts';
import { declaredPrice, type Price } from './price.ts';

/** List prices that the catalog lacks. A size or quality that is not known here gets the dearest. */

type Table = [RegExp, (variant: PriceVariant) => Parameters<typeof declaredPrice>[0]][];

const isOneOf = (given: string | undefined, ...cheap: string[]) =>
  given === undefined || cheap.includes(given);

const OPENAI: Table = [
  [/^tts(-1)?-hd/, () => ({ characters: 30 })],
  [/^tts(-1|$)/, () => ({ characters: 15 })],
  [/^whisper(-1)?$/, () => ({ second: 0.0001 })],
  [/^dall-e-2/, ({ size }) => ({ image: size === '256x256' ? 0.016 : size === '512x512' ? 0.018 : 0.02 })],
  [
    /^dall-e-3/,
    ({ size, quality }) => ({
      image: 0.04 + (isOneOf(size, '1024x1024') ? 0 : 0.04) + (isOneOf(quality, 'standard') ? 0 : 0.04),
    }),
  ],
  [
    /^sora-2-pro/,
    ({ size }) => ({
      second: isOneOf(size, '720x1280', '1280x720')
        ? 0.3
        : isOneOf(size, '1024x1792', '1792x1024')
          ? 0.5
          : 0.7,
    }),
  ],
  [/^sora-2/, () => ({ second: 0.1 })],
];

const XAI: Table = [
  [
    /^grok-imagine-image-quality/,
    ({ quality }) => ({ image: isOneOf(quality, '1k') ? 0.05 : 0.07, sourceImage: 0.01 }),
  ],
  [/^grok-imagine-image$/, () => ({ image: 0.02, sourceImage: 0.002 })],
];

const TABLES: Partial<Record<ProviderType, Table>> = { openai: OPENAI, azure: OPENAI, xai: XAI };

export function mediaPrice(type: ProviderType, model: string, variant: PriceVariant): Price | undefined {
  const price = TABLES[type]?.find(([pattern]) => pattern.test(model))?.[1](variant);
  return price && declaredPrice(price);
}
