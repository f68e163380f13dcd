import { badRequest } from '../errors.ts';
import { makeRoom } from '../memory.ts';

const MAX_LINE_CHARACTERS = 64 * 1024 * 1024;
const MAX_PIECES = 100_000;

/** Cuts text into lines as it arrives: UTF-8, or UTF-16 with a byte-order mark, and any line ends. */
export class LineReader {
  /** The bytes were UTF-8 with no mark, no carriage return and no blank line. */
  plain = true;
  #decoder: InstanceType<typeof TextDecoder> | undefined;
  #rest = '';
  #count = 0;

  /** Gives the lines that are complete and not blank, with their numbers. Call it without a chunk at the end. */
  push(chunk?: Buffer): { text: string; number: number }[] {
    const [first = '', ...others] = this.#decode(chunk).split('\n');
    if (others.length > 0 || !chunk) makeRoom(2 * this.#rest.length);
    const texts = [this.#rest + first, ...others];
    this.#rest = chunk || texts.at(-1) === '' ? (texts.pop() as string) : '';
    if (this.#rest.length > MAX_LINE_CHARACTERS)
      throw badRequest(`Line ${this.#count + texts.length + 1} is over the limit of 64 MB.`, 'file');
    return texts.flatMap((raw) => {
      // JSON allows a bare carriage return as white space, but a provider may start a new request there.
      const pieces = raw.split('\r', MAX_PIECES + 1).map((piece) => piece.trim());
      this.#count++;
      if (pieces.length > MAX_PIECES)
        throw badRequest(`Line ${this.#count} has too many carriage returns.`, 'file');
      this.plain &&= raw !== '' && pieces[0]?.length === raw.length;
      return pieces.filter(Boolean).map((text) => ({ text, number: this.#count }));
    });
  }

  #decode(chunk: Buffer | undefined): string {
    if (!this.#decoder) {
      const mark = chunk?.toString('hex', 0, 2);
      this.plain = mark !== 'fffe' && mark !== 'feff' && mark !== 'efbb';
      this.#decoder = new TextDecoder(mark === 'fffe' ? 'utf-16le' : mark === 'feff' ? 'utf-16be' : 'utf-8', {
        fatal: true,
      });
    }
    try {
      return this.#decoder.decode(chunk, { stream: chunk !== undefined });
    } catch {
      throw badRequest('file: This is not text in UTF-8 or UTF-16. Save it as UTF-8.', 'file');
    }
  }
}
