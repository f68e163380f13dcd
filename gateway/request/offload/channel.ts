import { type PortableError, packError, unpackError } from './portable.ts';

interface Port {
  postMessage(message: unknown): void;
  on(event: 'message', listener: (message: Message) => void): unknown;
}

type Message =
  | { id: number; name: string; args: unknown[] }
  | { id: number; name?: undefined; result?: unknown; error?: PortableError };

type Functions<T> = Record<keyof T, (...args: never[]) => unknown>;

/** Calls the functions of another thread, which can call `own` in turn. */
export class Channel<Far extends Functions<Far>> {
  readonly #port: Port;
  readonly #waiting = new Map<number, PromiseWithResolvers<never>>();
  #lastId = 0;
  #failure: Error | undefined;

  constructor(port: Port, own: object) {
    this.#port = port;
    port.on('message', async (message) => {
      const { id } = message;
      if (message.name === undefined) {
        const waiting = this.#waiting.get(id);
        this.#waiting.delete(id);
        if (message.error) waiting?.reject(unpackError(message.error));
        else waiting?.resolve(message.result as never);
        return;
      }
      try {
        const run = (own as Record<string, (...args: unknown[]) => unknown>)[message.name];
        port.postMessage({ id, result: await run?.(...message.args) });
      } catch (error) {
        port.postMessage({ id, error: packError(error) });
      }
    });
  }

  async call<Name extends keyof Far>(
    name: Name,
    ...args: Parameters<Far[Name]>
  ): Promise<Awaited<ReturnType<Far[Name]>>> {
    if (this.#failure) throw this.#failure;
    const [id, answer] = [++this.#lastId, Promise.withResolvers<never>()];
    this.#port.postMessage({ id, name, args });
    this.#waiting.set(id, answer);
    return await answer.promise;
  }

  /** The other thread is gone. Every call fails from now on. */
  fail(error: Error): void {
    this.#failure = error;
    for (const { reject } of this.#waiting.values()) reject(error);
    this.#waiting.clear();
  }
}
