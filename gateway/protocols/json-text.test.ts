import * as fc from 'fast-check';
import { SEED } from '../../test/support/seeded.ts';
import { editMembers, topLevelMembers, withMember } from './json-text.ts';

const edit = (text, edits) => editMembers(text, topLevelMembers(text), new Map(Object.entries(edits)));

test('an edit leaves the order, digits and escapes of everything else', () => {
  const text =
    '{ "z": {"model": "inner\\\\"}, "mod\\u0065l" : "a" , "2": 12345678901234567890, "1": [1.0, "\\"}"], "drop": null }';
  expect(edit(text, { model: '"b"', drop: undefined, added: '1' })).toBe(
    '{"z": {"model": "inner\\\\"},"mod\\u0065l" :"b","2": 12345678901234567890,"1": [1.0, "\\"}"],"added":1}',
  );
});

test('editing text agrees with editing the parsed object', () => {
  const awkward = fc.string({ unit: fc.constantFrom(...'"\\{}[]:, a北\n') });
  const objects = fc.dictionary(
    fc.oneof(awkward, fc.constantFrom('set', 'drop')),
    fc.oneof(awkward, fc.jsonValue()),
  );
  fc.assert(
    fc.property(objects, fc.constantFrom(0, 2), (object, indent) => {
      const text = JSON.stringify(object, null, indent);
      const parsed = JSON.parse(text);
      expect(JSON.parse(edit(text, { set: '[1]', drop: undefined }))).toEqual({
        ...parsed,
        set: [1],
        drop: undefined,
      });
      expect(JSON.parse(withMember(text, parsed, 'set', '2'))).toEqual({ ...parsed, set: 2 });
    }),
    { seed: SEED, numRuns: 500 },
  );
});
