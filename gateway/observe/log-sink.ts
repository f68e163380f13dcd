import type { LogEntry } from './log-shapes.ts';
import type { LiveFeed } from './request-log/live-feed.ts';
import type { RequestLog } from './request-log/request-log.ts';

/** Strangers must not be able to push real rows out of the log. */
const KEYLESS_ROWS_PER_MINUTE = 60;

/** Hands each entry to the request log and to those who watch. */
export class LogSink {
  readonly requestLog: RequestLog | undefined;
  readonly live: LiveFeed;
  #keyless = { minute: 0, count: 0 };

  constructor(requestLog: RequestLog | undefined, live: LiveFeed) {
    this.requestLog = requestLog;
    this.live = live;
  }

  add(operation: 'create' | 'update', entry: LogEntry, content?: LogEntry['content']): void {
    if (entry.virtual_key_id === '') {
      const minute = Math.floor(Date.now() / 60_000);
      if (minute !== this.#keyless.minute) this.#keyless = { minute, count: 0 };
      if (++this.#keyless.count > KEYLESS_ROWS_PER_MINUTE) return;
    }
    this.requestLog?.add({ entry, content });
    this.live.add(operation, entry);
  }
}
