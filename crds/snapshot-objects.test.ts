import { randomBytes } from 'node:crypto';
import { crc32 } from 'node:zlib';
import {
  cutSnapshot,
  PART_KEY,
  packSection,
  parseHead,
  partField,
  SnapshotReader,
} from './snapshot-objects.ts';

const snapshotOf = (bytes) => ({
  version: 1,
  config: { providers: [], virtualKeys: [], budgets: [], rules: [] },
  secrets: { credentials: [{ providerKey: 'k', value: randomBytes(bytes).toString('base64') }], tokens: [] },
});

const readerOf = (parts) => (kind, name) => {
  const part = parts.find((candidate) => candidate.kind === kind && candidate.name === name);
  return part && { [partField(kind)]: { [PART_KEY]: part.bytes.toString('base64') } };
};

async function packSnapshot(snapshot, set, revision) {
  const blocks = cutSnapshot(snapshot);
  const config = await packSection('configMaps', set, blocks.configMaps);
  const secrets = await packSection('secrets', set, blocks.secrets);
  return {
    head: { version: 1, revision, configMaps: config.section, secrets: secrets.section },
    parts: [...config.parts, ...secrets.parts],
  };
}

const unpackSnapshot = (head, read) => new SnapshotReader(read).read(head);

describe('among many keys', () => {
  const keys = Array.from({ length: 5000 }, (_, index) => ({
    namespace: 'a',
    name: `k${index}`,
    active: true,
  }));
  const withKeys = (virtualKeys) => {
    const snapshot = snapshotOf(0);
    return { ...snapshot, config: { ...snapshot.config, virtualKeys } };
  };

  test.each([
    ['an edit', keys.with(2000, { ...keys[2000], active: false })],
    ['a new key', keys.toSpliced(3, 0, { namespace: 'a', name: 'new', active: true })],
    ['a deleted key', keys.toSpliced(3, 1)],
  ])('%s is packed and parsed apart from the rest', async (_name, edited) => {
    const before = cutSnapshot(withKeys(keys));
    const after = cutSnapshot(withKeys(edited), before);
    const old = new Set(before.configMaps.values());
    expect(old.size).toBeGreaterThan(10);
    expect([...after.configMaps.values()].filter((block) => !old.has(block))).toHaveLength(1);

    const [first, second] = [
      await packSnapshot(withKeys(keys), 'a', 1),
      await packSnapshot(withKeys(edited), 'b', 2),
    ];
    const fetched = [];
    const reader = new SnapshotReader((kind, name) => {
      fetched.push(`${kind} ${name}`);
      return readerOf([...first.parts, ...second.parts])(kind, name);
    });
    const loaded = await reader.read(first.head);
    const reloaded = await reader.read({ ...second.head, secrets: first.head.secrets });
    expect(reloaded).toEqual(withKeys(edited));
    expect(reloaded.config.virtualKeys.at(-1)).toBe(loaded.config.virtualKeys.at(-1));
    expect(fetched.slice(2)).toEqual(['configMaps weir-snapshot-b-0']);
  });

  test('keys of one name in many namespaces all come back', async () => {
    const names = Array.from({ length: 600 }, (_, index) => `k${index}`);
    const boundary = names.find((name) => crc32(name) % 256 === 0);
    const twins = keys.map((_, index) => ({ namespace: `n${index}`, name: boundary }));
    const { head, parts } = await packSnapshot(withKeys(twins), 'a', 1);
    expect((await unpackSnapshot(head, readerOf(parts))).config.virtualKeys).toEqual(twins);
  });
});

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
