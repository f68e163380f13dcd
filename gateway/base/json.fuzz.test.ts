import * as fc from 'fast-check';
import { unlessRefused } from '../../test/support/codecs.ts';
import { damaged, fuzz, textOf } from '../../test/support/fuzz.ts';
import { readJsonBody } from '../protocols/request-body.ts';
import { JsonOverLimit, parseWithin } from './json-limits.ts';
import { JsonNode } from './json-node.ts';
import { childSpans, isObject, minify, withMember } from './json-text.ts';

/** JSON as no serialiser writes it: odd white space, escapes, digits and repeated names. */
const space = fc.constantFrom('', '', ' ', '\n\t', '\r');
const spaced = (inner) => fc.tuple(space, inner, space).map((pieces) => pieces.join(''));
const string = textOf([...'a{}[]:, 北', '\\"', '\\\\', '\\u0022', '\\n', '\\ud800'], 5).map(
  (text) => `"${text}"`,
);
const name = spaced(fc.constantFrom('"a"', '"b"', '"\\u0061"', '"0"', '""', '"__proto__"', '"}\\",:"'));
const { value: anyJson, object: objectJson } = fc.letrec((tie) => ({
  value: spaced(
    fc.oneof(
      { maxDepth: 4 },
      fc.oneof(string, fc.constantFrom('null', 'true', '-0', '1.0', '1E+2', '12345678901234567890')),
      fc.array(tie('value'), { maxLength: 3 }).chain((items) => space.map((gap) => `[${items}${gap}]`)),
      tie('object'),
    ),
  ),
  object: fc
    .tuple(fc.array(fc.tuple(name, tie('value')), { maxLength: 4 }), space)
    .map(([members, gap]) => `{${members.map((member) => member.join(':'))}${gap}}`),
}));

const same = (text, value) => JSON.stringify(JSON.parse(text)) === JSON.stringify(value);
const put = (object, key, value) =>
  Object.defineProperty(object, key, { value, enumerable: true, configurable: true, writable: true });

test('spans, minify and withMember agree with JSON.parse', async () => {
  await fuzz(
    500,
    fc.property(spaced(objectJson), fc.constantFrom('a', 'new', 'toString'), (text, added) => {
      const parsed = JSON.parse(text);
      const members = childSpans(text).map(({ key, valueStart, end }) => [
        key,
        JSON.parse(text.slice(valueStart, end)),
      ]);
      return (
        same(text, Object.fromEntries(members)) &&
        same(minify(text), parsed) &&
        sorted(JSON.parse(withMember(text, parsed, added, '[1]'))) === sorted({ ...parsed, [added]: [1] })
      );
    }),
  );
});

test('an edit at any place changes that value and no other', async () => {
  const edit = fc.constantFrom('read', 'set', 'remove', 'add');
  await fuzz(
    1000,
    fc.property(objectJson, fc.array(fc.nat(), { minLength: 1, maxLength: 4 }), edit, (text, steps, kind) => {
      // Long enough for its bytes to be kept.
      const source = Buffer.from(text + ' '.repeat(16_384));
      const [root, expected] = [
        JsonNode.withSource(JSON.parse(source.toString()), source.toString(), source),
        JSON.parse(source.toString()),
      ];
      let [node, value, holder, key] = [root, expected, undefined, undefined];
      for (const step of steps) {
        const keys = value && typeof value === 'object' ? Object.keys(value) : [];
        if (keys.length === 0) break;
        [holder, key] = [value, keys[step % keys.length]];
        [node, value] = [Array.isArray(holder) ? node.item(Number(key)) : node.get(key), holder[key]];
      }
      if (kind === 'set' && holder) {
        node.set('"new"');
        put(holder, key, '"new"');
      } else if (kind === 'remove' && holder) {
        node.remove();
        if (Array.isArray(holder)) holder.splice(key, 1);
        else delete holder[key];
      } else if (kind === 'add' && isObject(value)) {
        node.get('x').get('y').set(1);
        value.x = { y: 1 };
      } else expect(JSON.parse(node.toText())).toEqual(node.value);
      expect(sorted(JSON.parse(root.toText()))).toBe(sorted(expected));
      expect(root.toBody().toString()).toBe(root.toText());
    }),
  );
});

/** An edited member may move to the end. */
function sorted(value) {
  return JSON.stringify(value, (_name, item) =>
    isObject(item) ? Object.entries(item).sort(([a], [b]) => (a < b ? -1 : 1)) : item,
  );
}

test('depth is counted alike in the text and in the value, and never inside a string', async () => {
  const depthOf = (value) =>
    value && typeof value === 'object' ? 1 + Math.max(0, ...Object.values(value).map(depthOf)) : 0;
  const refuses = (text, limits) => {
    try {
      return !same(text, parseWithin(text, limits));
    } catch (error) {
      return error instanceof JsonOverLimit;
    }
  };
  await fuzz(
    500,
    fc.property(anyJson, fc.integer({ min: 1, max: 4 }), (given, depth) => {
      const text = JSON.stringify(JSON.parse(given));
      const limits = { depth, structures: 2000, values: 2000 };
      const deep = depthOf(JSON.parse(text)) > depth;
      return refuses(text, limits) === deep && refuses(text.padEnd(4001), limits) === deep;
    }),
  );
});

test('any bytes are read as an object without repeated names, or refused', async () => {
  const bodies = objectJson.chain((text) =>
    fc.oneof(fc.constant(Buffer.from(text)), damaged(Buffer.from(text))),
  );
  await fuzz(
    500,
    fc.property(bodies, (bytes) => {
      const root = unlessRefused(() => readJsonBody(bytes, ['a']));
      return !root || root.names().length === Object.keys(root.value).length;
    }),
  );
});
