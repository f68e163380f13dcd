import { extname, resolve } from 'node:path';
import { Worker } from 'node:worker_threads';
import type { Database, Row } from './database.ts';
import type { Task, TaskResult } from './sqlite-worker.ts';

const WORKER = new URL(`./sqlite-worker${extname(import.meta.url)}`, import.meta.url);

class Thread {
  readonly #path: string;
  readonly #waiting: ((result: TaskResult) => void)[] = [];
  #worker: Worker | undefined;

  constructor(path: string) {
    this.#path = path;
  }

  run(task: Task): Promise<Row[]> {
    this.#worker ??= this.#start();
    this.#worker.postMessage(task);
    return new Promise((done, fail) =>
      this.#waiting.push((result) => ('rows' in result ? done(result.rows) : fail(new Error(result.error)))),
    );
  }

  async close(): Promise<void> {
    if (!this.#worker) return;
    await this.run({ close: true });
    await this.#worker?.terminate();
  }

  #start(): Worker {
    let error = 'The thread of the request log stopped.';
    return new Worker(WORKER, {
      workerData: this.#path,
      execArgv: ['--disable-warning=ExperimentalWarning'],
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
    })
      .on('message', (result) => this.#waiting.shift()?.(result))
      .on('error', (cause: Error) => {
        error = cause.message;
      })
      .on('exit', () => {
        this.#worker = undefined;
        for (const answer of this.#waiting.splice(0)) answer({ error });
      });
  }
}

/** Reads have a thread of their own, so that a long query does not hold up writes. */
export function sqliteDatabase(dataDir: string): Database {
  const path = resolve(dataDir, 'requests.sqlite');
  const [reader, writer] = [new Thread(path), new Thread(path)];
  return {
    dialect: 'sqlite',
    read: (read) => reader.run({ read }),
    write: async (write) => void (await writer.run({ write })),
    close: async () => void (await Promise.all([reader.close(), writer.close()])),
  };
}
