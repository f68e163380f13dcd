import { destination } from 'pino';

const FLUSH = { everyMs: 20, atCharacters: 64 * 1024 };
/** If nobody reads standard output, lines past this are dropped. */
const MAX_UNWRITTEN_BYTES = 32 * 2 ** 20;

/** Standard output, written in batches. A write for each line would cost more than making the line. */
export function logOutput(): { write(line: string): void } {
  const stream = destination({
    sync: false,
    maxLength: MAX_UNWRITTEN_BYTES,
    maxWrite: 4 * FLUSH.atCharacters,
  });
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
