import type { Dialect } from './database.ts';

const NUMBERS = 'status_code, latency, tokens, cost, saved';

/**
 * Migration n is entry n - 1. Never edit a released one. Old and new gateways share a database during a
 * rollout, so a new one may only add.
 *
 * `weir_requests` is narrow, since totals scan it. Its texts are in `weir_series`, once per combination.
 * `ts` is in ms since 1970, `cost` and `saved` in nano-USD, and `entry` is a LogEntry in JSON.
 */
const MIGRATIONS: ((dialect: Dialect) => string)[] = [
  (dialect) => {
    const [uuid, clustered, id] = dialect === 'sqlite' ? ['text', 'WITHOUT ROWID', ''] : ['uuid', '', ', id'];
    return `
      CREATE TABLE weir_series (
        id ${dialect === 'sqlite' ? 'integer' : 'bigint'} PRIMARY KEY, last_day integer NOT NULL,
        object text NOT NULL, provider text NOT NULL, model text NOT NULL, selected_key text NOT NULL,
        virtual_key text NOT NULL, team text NOT NULL, customer text NOT NULL,
        rule text NOT NULL, engine text NOT NULL
      );
      CREATE TABLE weir_requests (
        ts bigint NOT NULL, id ${uuid} NOT NULL, series bigint NOT NULL,
        latency double precision NOT NULL, tokens double precision NOT NULL,
        cost double precision, saved double precision NOT NULL, status_code integer NOT NULL,
        PRIMARY KEY (ts, id)
      ) ${clustered};
      CREATE INDEX weir_requests_by_series ON weir_requests (series, ts${id}, ${NUMBERS});
      CREATE TABLE weir_entries (id ${uuid} PRIMARY KEY, request_id text, entry text NOT NULL);
      CREATE INDEX weir_entries_by_request_id ON weir_entries (request_id) WHERE request_id IS NOT NULL;
      CREATE TABLE weir_contents (id ${uuid} PRIMARY KEY, input text NOT NULL, output text NOT NULL);`;
  },
  // A table of its own: the first release inserts without naming columns, so its tables cannot gain one.
  (dialect) => {
    const [uuid, clustered] = dialect === 'sqlite' ? ['text', 'WITHOUT ROWID'] : ['uuid', ''];
    return `
      CREATE TABLE weir_request_users (
        ts bigint NOT NULL, id ${uuid} NOT NULL, name text NOT NULL, PRIMARY KEY (ts, id)
      ) ${clustered};
      CREATE INDEX weir_request_users_by_name ON weir_request_users (name, ts, id);`;
  },
  // The daily totals, which the log's retention leaves alone. `day` counts UTC days since 1970.
  (dialect) => {
    const clustered = dialect === 'sqlite' ? 'WITHOUT ROWID' : '';
    const table = (name: string, texts: string[], sums: string[]) => `
      CREATE TABLE ${name} (
        day integer NOT NULL, id text NOT NULL, ${texts.map((column) => `${column} text NOT NULL`).join(', ')},
        ${sums.map((column) => `${column} bigint NOT NULL`).join(', ')}, last_ms bigint NOT NULL,
        PRIMARY KEY (day, id)
      ) ${clustered};
      CREATE INDEX ${name}_by_name ON ${name} (${texts[0]}, day);`;
    const texts = ['virtual_key', 'team', 'customer', 'provider', 'model'];
    const sums = [
      'requests',
      'input_tokens',
      'cached_tokens',
      'output_tokens',
      'cost',
      'estimated',
      'unpriced',
    ];
    return `${table('weir_totals', texts, sums)}
      ${table('weir_user_totals', ['user_name', ...texts], sums)}
      ${table('weir_rule_totals', ['rule'], ['hits'])}
      CREATE TABLE weir_totals_writers (id text PRIMARY KEY, day integer NOT NULL, sequence bigint NOT NULL);`;
  },
];

export const VERSION_TABLE = 'CREATE TABLE IF NOT EXISTS weir_migrations (version integer PRIMARY KEY)';
export const VERSION_QUERY = 'SELECT coalesce(max(version), 0) AS version FROM weir_migrations';

/** The script that brings a database up from `version`. It is run in one transaction, under a lock. */
export function migrationsAfter(version: number, dialect: Dialect): string {
  return MIGRATIONS.map(
    (script, index) => `${script(dialect)} INSERT INTO weir_migrations VALUES (${index + 1});`,
  )
    .slice(version)
    .join('\n');
}
