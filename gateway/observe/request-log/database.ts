export type Dialect = 'sqlite' | 'postgres';

/** Parameters are written `?`, and nothing else in the text is a question mark. */
export interface Statement {
  sql: string;
  params: (string | number)[];
}

export type Row = Record<string, unknown>;

/** The store under the request log. It connects and migrates at first use, and again after a failure. */
export interface Database {
  readonly dialect: Dialect;
  read(statement: Statement): Promise<Row[]>;
  /** All or none. */
  write(statements: Statement[]): Promise<void>;
  close(): Promise<void>;
}

/** The store refused the data itself, so another try would not help. */
export class RejectedData extends Error {}

export const statement = (sql: string, ...params: Statement['params']): Statement => ({ sql, params });
