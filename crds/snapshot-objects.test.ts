import { randomBytes } from 'node:crypto';
import { PART_KEY, packSnapshot, parseHead, partField, unpackSnapshot } from './snapshot-objects.ts';

const snapshotOf = (bytes) => ({
  version: 1,
  config: { providers: [], virtualKeys: [], budgets: [], rules: [] },
  secrets: { credentials: [{ providerKey: 'k', value: randomBytes(bytes).toString('base64') }], tokens: [] },
});

const readerOf = (parts) => (kind, name) => {
  const part = parts.find((candidate) => candidate.kind === kind && candidate.name === name);
  return part && { [partField(kind)]: { [PART_KEY]: part.bytes.toString('base64') } };
};

test('a large snapshot is split below 1 MiB and comes back whole', async () => {
  const snapshot = snapshotOf(2_000_000);
  const { head, parts } = await packSnapshot(snapshot, 'b', 7);
  expect(parts.map(({ kind, name }) => `${kind} ${name}`)).toEqual([
    'configMaps weir-snapshot-b-0',
    ...[0, 1, 2].map((index) => `secrets weir-snapshot-b-${index}`),
  ]);
  expect(Math.max(...parts.map(({ bytes }) => bytes.length))).toBeLessThan(2 ** 20);
  expect(await unpackSnapshot(parseHead(JSON.stringify(head)), readerOf(parts))).toEqual(snapshot);
});

test('parts of another publication do not pass for this one, even with the same content', async () => {
  const snapshot = snapshotOf(10);
  const [first, second] = [await packSnapshot(snapshot, 'a', 1), await packSnapshot(snapshot, 'a', 2)];
  await expect(unpackSnapshot(first.head, readerOf(second.parts))).rejects.toThrow(
    'Secret weir-snapshot-a-0 is missing or does not match',
  );
});

test('one that cannot fit is refused with its size', async () => {
  await expect(packSnapshot(snapshotOf(7_300_000), 'a', 1)).rejects.toThrow('at most 7200000 fit');
});

test.each([
  ['{"version":2}', 'has format 2; this Weir reads up to 1'],
  ['{"version":1}', 'is damaged'],
  ['{', 'holds no readable head.json'],
])('the head %s is refused', (json, message) => {
  expect(() => parseHead(json)).toThrow(message);
});
