import { fstatSync } from 'node:fs';
import { destination } from 'pino';

const FLUSH = { everyMs: 20, atCharacters: 64 * 1024 };
/** If nobody reads standard output, lines past this are dropped. */
const MAX_UNWRITTEN_BYTES = 32 * 2 ** 20;

/** Standard output, written in batches. A write for each line would cost more than making the line. */
export function logOutput(): { write(line: string): void } {
  const stream = destination({
    // At exit, pino would retry an asynchronous stream for ever if its disk is full.
    sync: fstatSync(1).isFile(),
    maxLength: MAX_UNWRITTEN_BYTES,
    maxWrite: 4 * FLUSH.atCharacters,
  });
  // A full disk must not end the process. Each later write tries again, even one that is dropped.
  stream.on('error', () => {}).on('drop', () => stream.write(''));
  let lines = '';
  const flush = () => {
    if (lines) stream.write(lines);
    lines = '';
  };
  // Ahead of pino's own listener, which writes out what the stream holds.
  process.prependListener('exit', flush);
  return {
    write(line) {
      if (!lines) setTimeout(flush, FLUSH.everyMs).unref();
      lines += line;
      if (lines.length > FLUSH.atCharacters) flush();
    },
  };
}
