import type { GatewayError } from '../../base/errors.ts';
import { type ClientEvents, clientEvents } from '../../protocols/frames/client-events.ts';
import type { Frame } from '../../protocols/frames/frames.ts';
import type { Exchange } from '../../request/exchange.ts';
import type { EventFilter } from '../../request/relay/client-connection.ts';
import { PluginRefusal } from './hook-results.ts';
import type { PluginRun } from './plugin-run.ts';

/** More waiting writes than this pause the provider. */
const MAX_WAITING = 16;

/** Passes a stream's events through hooks that may take their time, and keeps them in order. */
export class ChunkHooks implements EventFilter {
  idle: Promise<void> = Promise.resolve();
  readonly #runs: readonly PluginRun[];
  readonly #exchange: Exchange;
  readonly #events: ClientEvents;
  /** Once set, nothing more reaches the client but this error. */
  #stopped: GatewayError | undefined;
  #waiting = 0;

  constructor(runs: readonly PluginRun[], exchange: Exchange) {
    this.#runs = runs;
    this.#exchange = exchange;
    this.#events = clientEvents(exchange.protocol);
  }

  write(events: string, send: (events: string) => void): boolean {
    const frames = this.#events.split(events);
    this.#waiting++;
    this.idle = this.idle.then(async () => {
      const text = this.#events.join(await this.#pass(frames));
      this.#waiting--;
      if (text) send(text);
    });
    return this.#waiting < MAX_WAITING;
  }

  end(events: string, isError: boolean, send: (events: string) => void): void {
    const frames = isError ? [] : this.#events.split(events);
    this.idle = this.idle.then(async () => {
      const kept = await this.#pass(frames);
      if (!isError && !this.#stopped) return send(this.#events.join(kept, true));
      const error = this.#stopped ? this.#exchange.protocol.errorEvent(this.#stopped) : events;
      // In a JSON list, the error may be the first item.
      send(
        error.startsWith(',')
          ? this.#events.join([...kept, ...this.#events.split(error)], true)
          : this.#events.join(kept) + error,
      );
    });
  }

  async #pass(frames: Frame[]): Promise<Frame[]> {
    const kept: Frame[] = [];
    for (const frame of frames) {
      // Slow hooks could otherwise keep the request open long after a hang-up, or through a shutdown.
      const { cancelled } = this.#exchange.client;
      if (cancelled) this.#stop(cancelled);
      if (this.#stopped) break;
      const data = frame.data === '[DONE]' ? frame.data : await this.#edit(frame);
      if (data !== undefined) kept.push({ name: frame.name, data });
    }
    return kept;
  }

  async #edit({ name: event, data }: Frame): Promise<string | undefined> {
    for (const run of this.#runs) {
      const result = await run.call('streamChunk', { event, data });
      if (result instanceof PluginRefusal) {
        this.#stop(result);
        return undefined;
      }
      if (result?.drop) return undefined;
      // A carriage return would end the event's line.
      data = result?.data?.replaceAll('\r', ' ') ?? data;
    }
    return data;
  }

  #stop(reason: GatewayError): void {
    this.#stopped ??= reason;
    this.#exchange.error = this.#stopped;
    this.#exchange.client.cancel(reason);
  }
}
