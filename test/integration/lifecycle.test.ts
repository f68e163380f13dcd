import { mkdirSync, readFileSync, renameSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import {
  budget,
  grant,
  keyWithToken,
  provider,
  providerAt,
  tokenOf,
  toYaml,
  virtualKey,
} from '../support/resources.ts';
import { tempDir } from '../support/sandbox.ts';
import { delta, OPENING, startStandIn } from '../support/stand-in.ts';
import { gate, times, until } from '../support/wait.ts';
import { QUICKSTART, serve, startGateway, weir } from '../support/weir.ts';

const ECHO = { model: 'mock/echo' };
const mock = provider('mock', { type: 'mock' });
const providers = [grant('*')];
const app = keyWithToken('app', { providers });
const all = budget('all', { target: {}, limits: [{ usd: 100, per: '30d' }] });
const tokenFile = (dataDir, name) => join(dataDir, 'tokens', 'default', `${name}.token`);
const tokenIn = (dataDir, name) => readFileSync(tokenFile(dataDir, name), 'utf8').trim();

async function withOpenStream() {
  const release = gate();
  const standIn = await startStandIn(async (call) => {
    call.write(OPENING + delta('before '));
    await release.opened;
    call.write(delta('and after'));
    call.finish();
  });
  const gateway = await startGateway([mock, providerAt('p', standIn.url), app, all]);
  return { gateway, release, stream: await gateway.openStream(tokenOf('app'), { model: 'p/m' }) };
}

describe('reloading files', () => {
  test('drops no request, and a stream finishes on the snapshot that it began with', async () => {
    const { gateway, release, stream } = await withOpenStream();
    let reloading = true;
    const statuses = [];
    const traffic = times(4, async () => {
      while (reloading) statuses.push((await gateway.chat(tokenOf('app'), ECHO)).status);
    });
    for (const name of ['a', 'b', 'c'])
      await gateway.apply([mock, app, all, keyWithToken(name, { providers })]);
    reloading = false;
    await traffic;
    expect(new Set(statuses)).toEqual(new Set([200]));

    await gateway.apply([mock, all]);
    expect((await gateway.chat(tokenOf('app'), ECHO)).status).toBe(401);
    release.open();
    expect(await stream.rest()).toMatchObject({ content: 'before and after', done: true });
    expect(await gateway.limits('all')).toMatchObject([{ held: 0 }]);
  });

  test('reports an invalid edit and keeps serving, until a valid one', async () => {
    const gateway = await startGateway([mock, app]);
    await expect(gateway.apply([mock, budget('b', { target: {}, limit: [] })])).rejects.toThrow(
      /weir\.yaml:\d+:\d+: spec\.limit: Unknown field/,
    );
    expect((await gateway.chat(tokenOf('app'), ECHO)).status).toBe(200);
    await expect(gateway.apply([])).rejects.toThrow('It has become empty');
    await gateway.apply([mock]);
    expect((await gateway.chat(tokenOf('app'), ECHO)).status).toBe(401);
  });

  test('follows a Kubernetes mount, which swaps a symlink', async () => {
    const mount = tempDir();
    const publish = (name) => {
      mkdirSync(join(mount, `..${name}`));
      writeFileSync(join(mount, `..${name}`, 'weir.yaml'), toYaml([mock, keyWithToken(name, { providers })]));
      symlinkSync(`..${name}`, join(mount, '..next'));
      renameSync(join(mount, '..next'), join(mount, '..data'));
    };
    publish('old');
    symlinkSync('..data/weir.yaml', join(mount, 'weir.yaml'));
    const gateway = await serve(['-f', mount]);
    publish('new');
    await until(async () => (await gateway.chat(tokenOf('new'), ECHO)).status === 200);
    expect((await gateway.chat(tokenOf('old'), ECHO)).status).toBe(401);
  });
});

describe('the data folder', () => {
  test('keeps minted tokens private, and keeps them and all spend through kill -9', async () => {
    const first = await serve(['-f', QUICKSTART]);
    const { dataDir } = first;
    const token = tokenIn(dataDir, 'demo');
    expect(statSync(tokenFile(dataDir, 'demo')).mode & 0o777).toBe(0o600);
    const { body } = await first.chat(token, ECHO);
    await first.stop('SIGKILL');
    expect(first.stdout + first.stderr).not.toContain(token);

    const second = await serve(['-f', QUICKSTART], { dataDir });
    expect(await second.limits('demo')).toMatchObject([
      { used: body.extra_fields.cost.total_cost },
      { used: 1 },
    ]);
    expect((await second.chat(token, ECHO)).status).toBe(200);
    await expect(serve(['-f', QUICKSTART], { dataDir })).rejects.toThrow('Another gateway is using');
  });

  test('is not opened if a later release wrote it', async () => {
    const dataDir = tempDir();
    new DatabaseSync(join(dataDir, 'ledger.sqlite')).exec('PRAGMA user_version = 2');
    await expect(serve(['-f', QUICKSTART], { dataDir })).rejects.toThrow('has format 2');
  });

  test('holds rotated tokens too: by annotation with an overlap, and on a schedule', async () => {
    const key = (rotation, rotate) =>
      virtualKey('k', { providers, rotation }, { annotations: { 'weir.dev/rotate': rotate } });
    const gateway = await startGateway([mock, key(undefined, 'a')]);
    const statusWith = async (token) => (await gateway.chat(token, ECHO)).status;
    const first = tokenIn(gateway.dataDir, 'k');
    await gateway.apply([mock, key(undefined, 'b')]);
    const second = tokenIn(gateway.dataDir, 'k');
    expect(second).not.toBe(first);
    expect([await statusWith(first), await statusWith(second)]).toEqual([200, 200]);

    await gateway.apply([mock, key({ every: '1s', overlap: '0s' }, 'b')]);
    const latest = tokenIn(gateway.dataDir, 'k');
    await until(async () => (await statusWith(latest)) === 401);
    await until(async () => (await statusWith(tokenIn(gateway.dataDir, 'k'))) === 200);
    expect(await statusWith(first)).toBe(401);
  });
});

describe('admin routes', () => {
  const statusOf = (url, headers = {}) =>
    new Promise((resolve) =>
      get(`${url}/api/budgets`, { headers }, (reply) => resolve(reply.resume().statusCode)),
    );

  test('without a login answer only to a loopback Host', async () => {
    const { url } = await startGateway([all]);
    const hosts = ['localhost:80', '127.0.0.1', '[::1]:1', 'rebound.example', '127.0.0.1.example'];
    expect(await Promise.all(hosts.map((host) => statusOf(url, { host })))).toEqual([
      200, 200, 200, 403, 403,
    ]);
  });

  test('with a login need it, and move to the admin port', async () => {
    const env = { WEIR_ADMIN_USERNAME: 'ops', WEIR_ADMIN_PASSWORD: 'pä:ss', WEIR_ADMIN_PORT: '0' };
    const { url, adminUrl } = await startGateway([all], { env });
    const as = (login) => ({ authorization: `Basic ${Buffer.from(login).toString('base64')}` });
    const replies = [
      statusOf(adminUrl),
      statusOf(adminUrl, as('ops:wrong')),
      statusOf(adminUrl, as('ops:pä:ss')),
      statusOf(url, as('ops:pä:ss')),
    ];
    expect(await Promise.all(replies)).toEqual([401, 401, 200, 404]);
  });

  test('with half a login stop the start', async () => {
    const { code, stderr } = await weir(['serve', '-f', QUICKSTART], {
      env: { WEIR_ADMIN_USERNAME: 'ops' },
      cwd: tempDir(),
    });
    expect([code, stderr]).toEqual([
      1,
      'error: Set both WEIR_ADMIN_USERNAME and WEIR_ADMIN_PASSWORD, or neither.\n',
    ]);
  });
});
