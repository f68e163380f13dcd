import { chownSync, existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { freePort, mustRun, onCleanup, start, tempDir } from './sandbox.ts';
import { until } from './wait.ts';

const DEBIAN = '/usr/lib/postgresql';
export const POSTGRES_PASSWORD = 'postgres-canary-p@ss/word';

const program = (name) =>
  existsSync(DEBIAN) ? join(DEBIAN, readdirSync(DEBIAN).sort().at(-1), 'bin', name) : name;

/** A real server on a free port, with a password. It refuses to run as root, so root runs it as nobody. */
export async function startPostgres() {
  const [folder, port] = [tempDir(), await freePort()];
  const user = process.getuid() === 0 ? { uid: 65_534, gid: 65_534 } : {};
  if (user.uid) chownSync(folder, user.uid, user.gid);
  writeFileSync(join(folder, 'password'), POSTGRES_PASSWORD);
  const options = { user, cwd: folder };
  const init = [
    '-D',
    'data',
    '-U',
    'weir',
    '--pwfile=password',
    '-A',
    'scram-sha-256',
    '-E',
    'UTF8',
    '--no-sync',
  ];
  await mustRun(program('initdb'), init, options);

  const urlOf = (database) =>
    `postgres://weir:${encodeURIComponent(POSTGRES_PASSWORD)}@127.0.0.1:${port}/${database}`;
  async function query(sql, url = urlOf('postgres')) {
    const client = new pg.Client(url);
    await client.connect();
    return client
      .query(sql)
      .then(({ rows }) => rows)
      .finally(() => client.end());
  }
  let [running, databases] = [undefined, 0];
  const postgres = {
    url: urlOf('postgres'),
    port,
    query,
    async start() {
      running = start(
        program('postgres'),
        ['-D', 'data', '-p', port, '-h', '127.0.0.1', '-k', folder],
        options,
      );
      // Unlike SIGKILL, this also ends its children.
      onCleanup(postgres.stop);
      await until(() => query('SELECT 1'));
    },
    stop: () => running.stop('SIGQUIT'),
    /** The URL of a new, empty database. */
    async newDatabase() {
      const name = `weir${++databases}`;
      await query(`CREATE DATABASE ${name}`);
      return urlOf(name);
    },
  };
  await postgres.start();
  return postgres;
}
