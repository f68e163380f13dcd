import { hash } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import * as fc from 'fast-check';
import { parseRedisUrl } from '../clients/redis.ts';
import { damaged, fuzz, mutantsOf, textOf } from '../test/support/fuzz.ts';
import {
  cutSnapshot,
  PART_KEY,
  packSection,
  parseHead,
  partField,
  SnapshotReader,
} from './snapshot-objects.ts';

describe('a Redis URL', () => {
  test('gives back any login that was percent-encoded', async () => {
    const text = fc.string({ unit: 'binary', minLength: 1 });
    await fuzz(
      300,
      fc.property(text, text, (username, password) => {
        const login = [username, password].map(encodeURIComponent).join(':');
        expect(parseRedisUrl(`rediss://${login}@a:1/2`)).toMatchObject({ username, password, db: 2 });
      }),
    );
  });

  test('with an unescaped password never has it in an error or a host, and has only real ports', async () => {
    const scheme = fc.constantFrom('redis', 'rediss', 'redis+sentinel', 'redis+cluster');
    const noise = textOf([...'@:/?#%,[]&= \n1', '99999'], 3);
    const rest = textOf(['a', ':1', ':99999', ',b', '/', '/m', '/0', '[::1]', '?', 'servername=a'], 4);
    await fuzz(
      3000,
      fc.property(scheme, noise, noise, rest, (scheme, before, after, rest) => {
        let address;
        try {
          address = parseRedisUrl(`${scheme}://:${before}hunter2${after}@h${rest}`);
        } catch (error) {
          return error.constructor === Error && !error.message.includes('hunter2');
        }
        return address.hosts.every(
          ({ host, port }) => !host.includes('hunter2') && port > 0 && port < 65_536,
        );
      }),
    );
  });
});

describe('a snapshot', () => {
  const snapshot = {
    version: 1,
    config: { providers: [{ name: 'p' }], virtualKeys: [{ name: 'k' }], budgets: [], rules: [] },
    secrets: { credentials: [{ providerKey: 'k', value: 'hunter2' }], tokens: [] },
  };
  let head;
  let stored;
  beforeAll(async () => {
    const blocks = cutSnapshot(snapshot);
    const config = await packSection('configMaps', 'a', blocks.configMaps);
    const secrets = await packSection('secrets', 'a', blocks.secrets);
    head = { version: 1, revision: 1, configMaps: config.section, secrets: secrets.section };
    stored = { configMaps: config.parts[0].bytes, secrets: secrets.parts[0].bytes };
  });
  const read = async (given, parts) =>
    new SnapshotReader((kind) => ({
      [partField(kind)]: { [PART_KEY]: parts[kind].toString('base64') },
    })).read(parseHead(JSON.stringify(given)));

  test('with a damaged head or part is read whole, or refused by name', async () => {
    expect(await read(head, stored)).toEqual(snapshot);
    const cases = fc.oneof(
      mutantsOf(head).map((given) => [given, stored]),
      damaged(stored.configMaps).map((configMaps) => [head, { ...stored, configMaps }]),
    );
    await fuzz(
      200,
      fc.property(cases, ([given, parts]) =>
        read(given, parts).then(
          (found) => expect(found).toEqual(snapshot),
          ({ message }) => expect(message).toMatch(/weir-snapshot|Upgrade it/),
        ),
      ),
    );
  });

  test('whose checksums match a damaged line is refused without quoting a credential', async () => {
    const line = Buffer.from(`${JSON.stringify({ credentials: snapshot.secrets.credentials })}\n`);
    await fuzz(
      150,
      fc.property(damaged(line), async (bytes) => {
        const secrets = gzipSync(bytes);
        const given = { ...head, secrets: { set: 'a', checksums: [hash('sha256', secrets)] } };
        await read(given, { ...stored, secrets }).catch(({ message }) =>
          expect(message).not.toContain('unter'),
        );
      }),
    );
  });
});
