import { type Logger, pino } from 'pino';
import { isoTime } from '../gateway/base/iso-time.ts';
import { logOutput } from './log-output.ts';

/** A terminal signals the whole process group, and a launcher passes the signal on as well. */
const ECHO_MS = 500;

export function createLog(level: string): Logger {
  const options = {
    level,
    base: undefined,
    timestamp: () => `,"time":"${isoTime(Date.now())}"`,
    formatters: { level: (label: string) => ({ level: label }) },
  };
  return pino(options, logOutput());
}

/** Runs `stop` on SIGTERM or SIGINT and then exits. A second signal aborts `hurry`. */
export function stopOnSignal(stop: (signal: NodeJS.Signals, hurry: AbortSignal) => Promise<void>): void {
  const hurry = new AbortController();
  let firstMs: number | undefined;
  const onSignal = (signal: NodeJS.Signals) => {
    if (firstMs === undefined) {
      firstMs = performance.now();
      // Shutdown waits on timers that do not keep the process alive.
      setInterval(() => {}, 60_000);
      void stop(signal, hurry.signal).then(() => process.exit(0));
    } else if (performance.now() - firstMs > ECHO_MS) hurry.abort();
  };
  process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
}
