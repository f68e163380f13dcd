import * as fc from 'fast-check';
import { SEED } from '../../test/support/seeded.ts';
import { readJsonBody } from '../protocols/request-body.ts';
import { JsonNode } from './json-node.ts';
import { childSpans, minify, withMember } from './json-text.ts';

test('an edit leaves the order, digits and escapes of everything else', () => {
  const root = JsonNode.parse(
    '{ "z": {"model": "inner\\\\"}, "mod\\u0065l" : "a" , "2": 12345678901234567890, "1": [1.0, "\\"}", 3], "drop": null }',
  );
  root.get('model').set('b');
  root.get('drop').remove();
  root.get('1').item(2).remove();
  root.get('added').get('inner').set(1);
  expect(root.toText()).toBe(
    '{"z": {"model": "inner\\\\"},"mod\\u0065l" :"b","2": 12345678901234567890,"1":[1.0,"\\"}"],"added":{"inner":1}}',
  );
});

test('the fields that nobody read are found at any depth', () => {
  const root = JsonNode.parse('{"a":[{"read":1,"skipped":2,"blank":null}],"raw":{"b":{}},"other":false}');
  for (const item of root.get('a').items()) item.get('read');
  root.get('raw').get('c');
  root.get('raw').rawObject();
  expect(root.unread().map(({ path }) => path)).toEqual(['other', 'a[0].skipped']);
});

test('working on text agrees with working on the parsed value', async () => {
  const awkward = fc.string({ unit: fc.constantFrom(...'"\\{}[]:, a北\n') });
  // No name has a backslash of its own: after one, Node 24's JSON.parse may misread others.
  const stringUnit = fc.constantFrom(...'"{}[]:, a北\n');
  const values = fc.oneof(awkward, fc.jsonValue({ stringUnit }));
  const objects = fc.dictionary(
    fc.oneof(fc.string({ unit: stringUnit }), fc.constantFrom('set', 'drop')),
    values,
  );
  await fc.assert(
    fc.property(
      objects,
      fc.array(objects, { minLength: 1 }),
      fc.constantFrom(0, 2),
      (object, list, indent) => {
        const text = JSON.stringify({ ...object, list }, null, indent);
        const parsed = JSON.parse(text);
        const root = JsonNode.parse(text);
        expect(minify(text)).toBe(JSON.stringify(parsed));
        expect(
          root
            .fresh()
            .get('list')
            .items()
            .map((item) => item.rawObject()),
        ).toEqual(list.map((item) => JSON.stringify(item)));
        root.get('drop').remove();
        root.get('list').item(0).get('set').set([1]);
        const [first, ...rest] = parsed.list;
        expect(JSON.parse(root.toText())).toEqual({
          ...parsed,
          drop: undefined,
          list: [{ ...first, set: [1] }, ...rest],
        });
        expect(JSON.parse(withMember(text, parsed, 'set', '2'))).toEqual({ ...parsed, set: 2 });
      },
    ),
    { seed: SEED, numRuns: 300 },
  );
});

test('a name with an escape is read right or refused, whatever was parsed before', () => {
  const read = () => {
    JSON.parse('{"seldom":1,"\\\\":1}');
    try {
      return readJsonBody(Buffer.from('{"seldom":1,"\\u006e":99}'), ['n']).get('n').value;
    } catch ({ message }) {
      return message;
    }
  };
  expect([99, 'n: Write this name without escapes.']).toContain(read());
});

test.each(['', '\\', '"\\'])('a string dense with quotes that ends in %j is stepped over whole', (ending) => {
  const text = JSON.stringify({ a: `${'"'.repeat(40)}${ending}`, b: 1 });
  expect(childSpans(text).map(({ key }) => key)).toEqual(['a', 'b']);
});
