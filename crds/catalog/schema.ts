import { z } from 'zod';
import { modelRules } from './rules.ts';

/** A catalog file, bundled or downloaded. Fields that this build does not know are ignored. */

export const CATALOG_VERSION = 1;

/** As in a Provider's `price`: USD per million tokens or characters, then USD each. */
export const INPUT_RATES = [
  'input',
  'cacheRead',
  'cacheWrite',
  'cacheWriteHour',
  'inputAudio',
  'inputImage',
] as const;
export const OUTPUT_RATES = ['output', 'outputAudio', 'outputImage'] as const;
export const UNIT_RATES = ['characters', 'second', 'image', 'sourceImage', 'request'] as const;
export const RATE_NAMES = [...INPUT_RATES, ...OUTPUT_RATES, ...UNIT_RATES] as const;
export type RateName = (typeof RATE_NAMES)[number];

const usd = z.number().min(0).max(100_000);
const factor = z.number().gt(0).max(1000);
const label = z.string().min(1).max(200);
const tokens = z.int().min(1).max(1_000_000_000);

const rateFields = z.object(
  Object.fromEntries(RATE_NAMES.map((name) => [name, usd.optional()])) as Record<
    RateName,
    z.ZodOptional<typeof usd>
  >,
);

/** The last step whose `tokens` a prompt exceeds prices the whole request. */
const steppedRates = rateFields.extend({ above: z.array(rateFields.extend({ tokens })).max(8).optional() });

const price = steppedRates
  .extend({
    /** By service tier, with "batch" among them. */
    tiers: z.record(label, steppedRates),
    /** By cloud region. */
    regions: z.record(label, steppedRates),
    /** The first whose lists hold the request's size and quality replaces those rates. "default" is none given. */
    variants: z.array(
      rateFields.extend({ size: z.array(label).optional(), quality: z.array(label).optional() }),
    ),
    /** Outside these UTC hours, such as "01:00-04:00", the price is multiplied by `otherwise`. */
    peak: z.object({ hours: z.array(z.string().regex(/^\d\d:\d\d-\d\d:\d\d$/)), otherwise: factor }),
    /** An announced change. */
    change: z.object({ from: z.iso.date(), factor }),
  })
  .partial()
  .refine(
    ({ input, output }) => (input === undefined) === (output === undefined),
    'Give both input and output.',
  );

export const catalogRow = z.object({
  /** A Provider's type. */
  vendor: label,
  /** As the vendor takes it. With a `*`, the row has defaults for all the names that match. */
  name: label,
  aliases: z.array(label).max(64).optional(),
  /** In defaults: the vendor that makes these models, whose rows stand in for those that this one lacks. */
  maker: label.optional(),
  /** Set unless it generates text. */
  kind: label.optional(),
  /** Not to be offered in a list, since the vendor may not take the name as it stands. */
  unlisted: z.boolean().optional(),
  retires: z.iso.date().optional(),
  contextWindow: tokens.optional(),
  maxOutputTokens: tokens.optional(),
  price: price.optional(),
  /** On the whole price, by the name of a speed or a place: "fast", "us", "eu", "regional". */
  multipliers: z.record(label, factor).optional(),
  /** USD for each use of a tool that the provider runs. `groundedRequest` is paid once, however many searches. */
  fees: z
    .object({ webSearch: usd, groundedRequest: usd, fileSearch: usd, codeSession: usd })
    .partial()
    .optional(),
  rules: modelRules.optional(),
  /** Its rules were worked out from rough flags, so those that are already known stand. */
  roughRules: z.boolean().optional(),
  /** A source lists it as free by mistake, so a download that does the same is not broken. */
  listedFree: z.boolean().optional(),
  from: z.array(label).max(16).optional(),
});

export const catalogFile = z.object({
  version: z.literal(CATALOG_VERSION),
  generatedOn: z.iso.date().optional(),
  sources: z.array(z.object({ id: label, package: label, version: label, licence: label })).optional(),
  models: z.array(catalogRow),
});

export type CatalogRates = z.output<typeof rateFields>;
export type SteppedRates = z.output<typeof steppedRates>;
export type CatalogPrice = z.output<typeof price>;
export type CatalogRow = z.output<typeof catalogRow>;
export type CatalogFile = z.output<typeof catalogFile>;

export const isPaid = (given: CatalogRates | undefined): boolean => RATE_NAMES.some((name) => given?.[name]);
