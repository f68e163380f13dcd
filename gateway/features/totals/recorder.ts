import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { WorkLoop } from '../../../clients/work-loop.ts';
import { type Database, RejectedData } from '../../observe/request-log/database.ts';
import type { Services } from '../../request/services.ts';
import { readCollection, removeRecord } from '../../stores/record-store.ts';
import { SUMS, type Sums, Tally } from './tables.ts';
import { type Batch, pruneTotals, writeBatch } from './write-batch.ts';

/** The batches of gateways that stopped while the database was away. */
const LEFT_OVER = 'totals-unwritten:1';
const FLUSH_MS = 1000;
const UPKEEP_MS = 60_000;
const CLOSE_TIMEOUT_MS = 2000;
/** A batch is serialised in one go, on the thread that serves requests. */
const BATCH_ROWS = 500;
/** Clients choose users' names. Past this many rows in memory, a call keeps its money and loses its user. */
const MAX_WAITING_ROWS = 200_000;
const OTHER_USERS = '(other users)';
const MAX_MODEL_LENGTH = 256;

export interface Payer {
  virtualKey: string;
  team: string | undefined;
  customer: string | undefined;
  user: string | undefined;
  provider: string;
  model: string;
}

/** Adds charges up in memory, and writes each sum once. A request never waits, and an outage drops nothing. */
export class Recorder {
  readonly #services: Services;
  readonly #database: Database;
  readonly #writer = randomUUID();
  readonly #writing: WorkLoop;
  readonly #upkeep: WorkLoop;
  /** Oldest first. They never change, since the database may already have the first. */
  readonly #batches: Batch[] = [];
  readonly #calls = new Tally();
  readonly #rules = new Tally();
  #sequence = 0;
  #scheduled = false;
  up = true;

  constructor(services: Services, database: Database) {
    this.#services = services;
    this.#database = database;
    this.#writing = new WorkLoop('write the daily totals', services.log, () => this.#flush());
    this.#upkeep = new WorkLoop('look after the daily totals', services.log, () => this.#tidy());
    this.#upkeep.request(FLUSH_MS);
  }

  get waitingRows(): number {
    return this.#batches.reduce((rows, { calls }) => rows + calls.length, this.#calls.rows.size);
  }

  addCall(payer: Payer, sums: Sums): void {
    const crowded = payer.user && this.#calls.rows.size >= MAX_WAITING_ROWS;
    this.#count(this.#calls, crowded ? { ...payer, user: OTHER_USERS } : payer, sums);
  }

  /** A job is a writer of its own, so it counts once however many gateways see it end. */
  addJob(jobId: string, payer: Payer, sums: Sums): void {
    const tally = new Tally();
    this.#count(tally, payer, sums);
    this.#batches.push({ writer: `job-${jobId}`, sequence: 1, calls: [...tally.rows.values()], rules: [] });
  }

  addHit(rule: string): void {
    this.#rules.add([rule], [1], this.#services.now());
    this.#schedule();
  }

  async close(): Promise<void> {
    const { records, log } = this.#services;
    void this.#upkeep.stop();
    const written = this.#writing.stop().then(() => this.#flush());
    await Promise.race([written.catch(() => {}), sleep(CLOSE_TIMEOUT_MS, undefined, { ref: false })]);
    this.#seal();
    const batches = [...this.#batches];
    if (batches.length === 0) return;
    await records.put(LEFT_OVER, this.#writer, JSON.stringify(batches)).then(
      () => log.warn('left unwritten daily totals for another gateway'),
      () => log.error({ batches }, 'stopping with daily totals that the database has not confirmed'),
    );
  }

  #count(
    tally: Tally,
    { user = '', virtualKey, team = '', customer = '', provider, model }: Payer,
    sums: Sums,
  ) {
    const texts = [user, virtualKey, team, customer, provider, model.slice(0, MAX_MODEL_LENGTH)];
    tally.add(
      texts,
      SUMS.map((name) => sums[name]),
      this.#services.now(),
    );
    this.#schedule();
  }

  #schedule(): void {
    if (!this.#scheduled) this.#writing.request(FLUSH_MS);
    this.#scheduled = true;
  }

  #seal(): void {
    const [calls, rules] = [[...this.#calls.rows.values()], [...this.#rules.rows.values()]];
    this.#calls.rows.clear();
    this.#rules.rows.clear();
    this.#scheduled = false;
    for (let start = 0; start < Math.max(calls.length, rules.length); start += BATCH_ROWS)
      this.#batches.push({
        writer: this.#writer,
        sequence: ++this.#sequence,
        calls: calls.slice(start, start + BATCH_ROWS),
        rules: rules.slice(start, start + BATCH_ROWS),
      });
  }

  /** While old batches fail, new charges go on merging, so memory grows with rows and not with time. */
  async #flush(): Promise<void> {
    await this.#writeSealed();
    this.#seal();
    await this.#writeSealed();
  }

  async #writeSealed(): Promise<void> {
    for (let batch = this.#batches[0]; batch; batch = this.#batches[0]) {
      await this.#write(batch);
      this.#batches.shift();
    }
  }

  async #write(batch: Batch): Promise<void> {
    try {
      await writeBatch(this.#database, batch, this.#services.now());
      this.up = true;
    } catch (error) {
      this.up = false;
      if (!(error instanceof RejectedData)) throw error;
      // Another try would fail too, and hold up all that follow.
      this.#services.log.error(
        { cause: error.message, batches: [batch] },
        'the database refused daily totals',
      );
    }
  }

  async #tidy(): Promise<void> {
    const { records, settings, now } = this.#services;
    this.#upkeep.request(UPKEEP_MS);
    for await (const { id, text } of readCollection(records, LEFT_OVER)) {
      for (const batch of JSON.parse(text) as Batch[]) await this.#write(batch);
      await removeRecord(records, LEFT_OVER, id);
    }
    await pruneTotals(this.#database, settings.totals.retention, now());
  }
}
