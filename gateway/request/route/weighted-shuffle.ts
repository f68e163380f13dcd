import { hash } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { badRequest } from '../../base/errors.ts';
import { header } from '../../base/headers.ts';

const SESSION_HEADERS = ['x-bf-session-id', 'x-claude-code-session-id', 'x-session-id', 'session-id'];
const MAX_SESSION_LENGTH = 255;

/**
 * Weighted choices for one request. With a session they come from a hash instead of chance, so every
 * replica makes the same ones without sharing anything, and removing an option moves only its sessions.
 */
export class WeightedShuffle {
  readonly #session: string | undefined;
  readonly #random: () => number;

  constructor(
    headers: IncomingHttpHeaders,
    virtualKey: string,
    random: () => number,
    defaultSession?: string,
  ) {
    const name = SESSION_HEADERS.find((candidate) => header(headers, candidate));
    const session =
      name && header(headers, 'x-bf-session-affinity') !== 'off' ? header(headers, name) : defaultSession;
    if (session && session.length > MAX_SESSION_LENGTH) {
      throw badRequest(`${name} is longer than ${MAX_SESSION_LENGTH} characters.`, name);
    }
    this.#session = session && `${virtualKey}\n${session}`;
    this.#random = random;
  }

  get sticky(): boolean {
    return this.#session !== undefined;
  }

  /** Each place is drawn by weight from those left. A weight of 0 comes last. */
  order<T>(
    options: readonly T[],
    weightOf: (option: T) => number,
    nameOf: (option: T) => string,
  ): readonly T[] {
    if (options.length < 2) return options;
    return options
      .map((option) => {
        const weight = weightOf(option);
        return {
          option,
          arrival: weight > 0 ? -Math.log(1 - this.#uniform(nameOf(option))) / weight : Number.MAX_VALUE,
        };
      })
      .sort((a, b) => a.arrival - b.arrival)
      .map(({ option }) => option);
  }

  #uniform(name: string): number {
    if (this.#session === undefined) return this.#random();
    return hash('sha256', `${this.#session}\n${name}`, 'buffer').readUIntBE(0, 6) / 2 ** 48;
  }
}
