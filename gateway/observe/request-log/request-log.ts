import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { WorkLoop } from '../../../clients/work-loop.ts';
import type { Settings } from '../../config/settings.ts';
import { type Database, RejectedData } from './database.ts';
import { prune } from './retention.ts';
import { type LogRow, writeRows } from './write-rows.ts';

const FLUSH_MS = 200;
const RETRY_MS = 1000;
const CLOSE_TIMEOUT_MS = 8000;
const FIRST_PRUNE_MS = 30_000;
const PRUNE_MS = 300_000;
/** About 250 plain rows. A batch is serialised in one go, on the thread that serves requests. */
const BATCH_BYTES = 256 * 1024;
const PLAIN_ROW_BYTES = 1024;

function bytesOf({ entry, content }: LogRow): number {
  const extras =
    entry.plugin_logs || entry.metadata ? JSON.stringify([entry.plugin_logs, entry.metadata]).length : 0;
  return PLAIN_ROW_BYTES + extras + (content ? content.input.length + content.output.length : 0);
}

/** Takes rows without ever making a request wait. What the database is too slow for is dropped and counted. */
export class RequestLog {
  readonly database: Database;
  droppedRows = 0;
  bufferedRows = 0;
  up = true;
  readonly #maxBytes: number;
  readonly #log: Logger;
  readonly #pruning: WorkLoop;
  readonly #stop = new AbortController();
  /** Oldest first. One that is `closed` takes no more rows. */
  readonly #batches: { rows: LogRow[]; bytes: number; closed: boolean }[] = [];
  #bytes = 0;
  #writing: Promise<void> | undefined;

  constructor(database: Database, settings: Settings['requestLog'], log: Logger) {
    this.database = database;
    this.#maxBytes = settings.bufferMegabytes * 2 ** 20;
    this.#log = log;
    const intervalMs = Math.min(PRUNE_MS, settings.retention / 2);
    this.#pruning = new WorkLoop('prune the request log', log, async () => {
      this.#pruning.request(intervalMs);
      await prune(database, settings, Date.now(), this.#stop.signal);
    });
    this.#pruning.request(Math.min(intervalMs, FIRST_PRUNE_MS));
    // Makes the tables, and finds a wrong address or password now.
    database.write([]).catch((error) => this.#failed(error));
  }

  add(row: LogRow): void {
    const bytes = bytesOf(row);
    if (this.#bytes + bytes > this.#maxBytes) {
      this.droppedRows++;
      return;
    }
    let batch = this.#batches.at(-1);
    if (!batch || batch.closed) {
      batch = { rows: [], bytes: 0, closed: false };
      this.#batches.push(batch);
    }
    batch.rows.push(row);
    batch.bytes += bytes;
    batch.closed = batch.bytes >= BATCH_BYTES;
    this.#bytes += bytes;
    this.bufferedRows++;
    this.#writing ??= this.#writeAll();
  }

  /** Writes what is buffered, for as long as a shutdown can wait. */
  async close(): Promise<void> {
    this.#stop.abort();
    void this.#pruning.stop();
    const finish = async () => {
      await this.#writing;
      await this.database.close();
    };
    await Promise.race([finish(), sleep(CLOSE_TIMEOUT_MS, undefined, { ref: false })]);
    const rows = this.bufferedRows;
    if (rows > 0) this.#log.error({ rows }, 'stopping with rows that the request log has not taken');
  }

  async #writeAll(): Promise<void> {
    const { signal } = this.#stop;
    const pause = (ms: number) => sleep(ms, undefined, { signal }).catch(() => {});
    for (let batch = this.#batches[0]; batch; batch = this.#batches[0]) {
      await pause(batch.closed ? 0 : FLUSH_MS);
      batch.closed = true;
      const lastTry = signal.aborted;
      try {
        await writeRows(this.database, batch.rows);
        if (!this.up) this.#log.info({ droppedRows: this.droppedRows }, 'the request log is writable again');
        this.up = true;
      } catch (error) {
        this.#failed(error as Error);
        if (error instanceof RejectedData) this.droppedRows += batch.rows.length;
        else if (lastTry) break;
        else {
          await pause(RETRY_MS);
          continue;
        }
      }
      this.#batches.shift();
      this.#bytes -= batch.bytes;
      this.bufferedRows -= batch.rows.length;
    }
    this.#writing = undefined;
  }

  #failed({ message: cause }: Error): void {
    if (this.up) this.#log.error({ cause }, 'the request log cannot be written; rows will queue');
    this.up = false;
  }
}
