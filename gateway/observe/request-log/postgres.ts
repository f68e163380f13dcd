import { DatabaseError, Pool, type PoolClient, type QueryConfig } from 'pg';
import { type Database, RejectedData, type Statement } from './database.ts';
import { migrationsAfter, VERSION_QUERY, VERSION_TABLE } from './migrations.ts';

/** "weir" in ASCII. */
const MIGRATION_LOCK = 0x77656972;
const TIMEOUT_SECONDS = 30;
/** The SQLSTATE classes of bad values and of values past a limit. */
const BAD_DATA = /^(22|54)/;

function numbered({ sql, params }: Statement): QueryConfig {
  let count = 0;
  return { text: sql.replaceAll('?', () => `$${++count}`), values: params };
}

async function migrate(client: PoolClient): Promise<void> {
  await client.query(`SELECT pg_advisory_xact_lock(${MIGRATION_LOCK}); ${VERSION_TABLE}`);
  const { rows } = await client.query(VERSION_QUERY);
  await client.query(migrationsAfter(rows[0].version, 'postgres'));
}

function poolOf(connectionString: string, max: number): Pool {
  const pool = new Pool({
    connectionString,
    max,
    application_name: 'weir',
    keepAlive: true,
    connectionTimeoutMillis: 5000,
    // For a server that cannot even time out.
    query_timeout: (TIMEOUT_SECONDS + 5) * 1000,
  });
  // The next query reports a connection that broke. Unheard, the event would end the process.
  return pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
}

/** Nothing is set for a whole session, so a pooler in transaction mode will do. Errors never repeat the URL. */
export function postgresDatabase(url: string): Database {
  if (!/^postgres(ql)?:\/\//.test(url) || !URL.canParse(url.replace('@/', '@host/')))
    throw new Error(
      'The PostgreSQL URL must look like postgres://user:password@host:5432/database. Percent-encode the password, or set PGPASSWORD.',
    );
  const [readers, writers] = [poolOf(url, 3), poolOf(url, 2)];
  let migrated: Promise<void> | undefined;

  async function inTransaction<T>(pool: Pool, work: (client: PoolClient) => Promise<T>): Promise<T> {
    const client = await pool.connect();
    try {
      // Compiling a query takes longer than it saves here.
      await client.query(`BEGIN; SET LOCAL statement_timeout = '${TIMEOUT_SECONDS}s'; SET LOCAL jit = off;
        SET LOCAL idle_in_transaction_session_timeout = '${TIMEOUT_SECONDS}s'; SET LOCAL work_mem = '32MB'`);
      const result = await work(client);
      await client.query('COMMIT');
      client.release();
      return result;
    } catch (error) {
      client.release(true);
      throw error;
    }
  }

  async function run<T>(pool: Pool, work: (client: PoolClient) => Promise<T>): Promise<T> {
    try {
      migrated ??= inTransaction(writers, migrate);
      await migrated;
      return await inTransaction(pool, work);
    } catch (error) {
      // The server may come back empty.
      migrated = undefined;
      // Such a message quotes the value, which may be from a prompt.
      if (error instanceof DatabaseError && BAD_DATA.test(error.code ?? ''))
        throw new RejectedData(`PostgreSQL refused a value, with SQLSTATE ${error.code}.`);
      const { message, code } = error as NodeJS.ErrnoException;
      throw new Error(message || code);
    }
  }

  return {
    dialect: 'postgres',
    read: (statement) => run(readers, async (client) => (await client.query(numbered(statement))).rows),
    write: (statements) =>
      run(writers, async (client) => {
        for (const statement of statements) await client.query(numbered(statement));
      }),
    close: async () => void (await Promise.all([readers.end(), writers.end()])),
  };
}
