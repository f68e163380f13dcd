import { PendingWrites, WRITE_OVERHEAD } from './pending-writes.ts';

const TEXT = 'x'.repeat(1000);
const SIZE = TEXT.length + WRITE_OVERHEAD;

function scene(mostBytes?) {
  const store = { isUp: false, texts: new Map() };
  const errors = [];
  const records = {
    async put(_collection, id, text) {
      if (!store.isUp || id.startsWith('poison')) throw new Error('away');
      store.texts.set(id, text);
    },
  };
  const writes = new PendingWrites(records, { warn() {}, error: (fields) => errors.push(fields) }, mostBytes);
  const put = (key, id, text = TEXT) => writes.put(key, 'c', id, text, {});
  function recover(timeoutMs = 30_000) {
    store.isUp = true;
    return writes.close(timeoutMs);
  }
  return { store, errors, writes, put, recover };
}

test('no more than 64 MB wait', async () => {
  const { writes, put, recover } = scene();
  const large = 'é'.repeat(4 * 2 ** 20);
  for (let count = 0; count < 12; count++) await put('loud', `${count}`, large);
  expect(writes.bytes).toBe(7 * (8 * 2 ** 20 + WRITE_OVERHEAD));
  await recover();
  expect(writes.bytes).toBe(0);
});

test("a key that floods loses its own oldest writes, but not a vital one, nor a neighbour's", async () => {
  const { store, writes, put, recover } = scene(6 * SIZE);
  const run = async () => (store.isUp ? store.texts.set('vital', '') : Promise.reject(new Error('away')));
  await put('quiet', 'before');
  await writes.write('loud', { name: 'vital', bytes: TEXT.length, isVital: true, run });
  for (let count = 0; count < 50; count++) await put('loud', `loud ${count}`);
  await put('quiet', 'after');
  await recover();
  expect([...store.texts.keys()].sort()).toEqual([
    'after',
    'before',
    'loud 47',
    'loud 48',
    'loud 49',
    'vital',
  ]);
});

test('a write that waits does not undo a later one', async () => {
  const { store, put, recover } = scene();
  await put('app', 'a', 'old');
  store.isUp = true;
  await put('app', 'a', 'new');
  await recover();
  expect(store.texts.get('a')).toBe('new');
});

test('writes that always fail keep no other waiting, and are logged at the end', async () => {
  const { store, errors, writes, put } = scene();
  for (let count = 0; count < 300; count++) await put('app', `poison ${count}`);
  const run = async () => (store.isUp ? undefined : Promise.reject(new Error('away')));
  const written = writes.write('app', { name: 'last', bytes: 0, run }, 30_000);
  store.isUp = true;
  expect(await written).toBe(true);
  await writes.close(0);
  expect(errors).toEqual([{ virtualKey: 'app', writes: 300, vital: [] }]);
});
