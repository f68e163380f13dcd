import * as fc from 'fast-check';
import { SEED } from './seeded.ts';

/** Set WEIR_TEST_FUZZ to 100 to search a hundred times as long. */
const EFFORT = Number(process.env.WEIR_TEST_FUZZ ?? 1);

export const fuzz = (runs, property) => fc.assert(property, { seed: SEED, numRuns: runs * EFFORT });

/** Text put together from these pieces. */
export const textOf = (pieces, maxLength = 12) =>
  fc.array(fc.constantFrom(...pieces), { maxLength, size: 'max' }).map((chosen) => chosen.join(''));

/** It cannot be turned into a string or a number. */
const UNPRINTABLE = { toString: 0, valueOf: 0 };
const JUNK = [
  ...[undefined, null, true, false, 0, -1, 1.5, 1e308, 2 ** 53],
  ...['', ' ', '{', '[]', '"', '\\', '\ud800', '\r\n', '__proto__', 'constructor', 'data:', 'd2VpcjE6'],
  ...[[], [null], [[]], [''], [{}], {}, JSON.parse('{"__proto__":{"a":1}}')],
  ...[UNPRINTABLE, UNPRINTABLE, UNPRINTABLE, [UNPRINTABLE]],
];

function placesIn(value, path = []) {
  const inner = value && typeof value === 'object' ? Object.entries(value) : [];
  return inner.flatMap(([key, child]) => [
    { path: [...path, key], value: child },
    ...placesIn(child, [...path, key]),
  ]);
}

function replaced(value, [key, ...rest], replacement) {
  if (key === undefined) return replacement;
  if (!value || typeof value !== 'object') return value;
  const child = replaced(value[key], rest, replacement);
  return Array.isArray(value)
    ? value.map((item, index) => (String(index) === key ? child : item))
    : { ...value, [key]: child };
}

/** A valid document with a few of its values removed, or replaced by junk or by other parts of it. */
export function mutantsOf(sample) {
  const places = placesIn(sample);
  const pick = (list) => fc.noBias(fc.nat(list.length - 1)).map((index) => list[index]);
  const junk = fc.oneof(pick(JUNK), pick(JUNK), pick(places.map(({ value }) => value)));
  return fc
    .array(fc.tuple(pick(places.map(({ path }) => path)), junk), { minLength: 1, maxLength: 3 })
    .map((edits) => edits.reduce((value, [path, other]) => replaced(value, path, other), sample));
}

/** These bytes with a few runs overwritten, cut out or put in. */
export const damaged = (bytes) =>
  fc
    .array(fc.tuple(fc.noBias(fc.nat(bytes.length)), fc.nat(8), fc.uint8Array({ maxLength: 4 })), {
      minLength: 1,
      maxLength: 3,
    })
    .map((edits) =>
      edits.reduce(
        (rest, [at, cut, added]) => Buffer.concat([rest.subarray(0, at), added, rest.subarray(at + cut)]),
        bytes,
      ),
    );
