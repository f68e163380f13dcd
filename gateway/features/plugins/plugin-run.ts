import { inspect } from 'node:util';
import { formatPath } from '../../../crds/schema/parse-fields.ts';
import type { PluginLine } from '../../observe/log-shapes.ts';
import { type HookResult, PluginRefusal, RESULTS } from './hook-results.ts';
import type { HookName } from './load-plugins.ts';
import type { Context, Plugin } from './plugin.ts';

const DEFAULT_TIMEOUT_MS = 5000;
const MAX_LINES = 100;
const MAX_LINE_CHARACTERS = 2000;
const LEVELS = ['debug', 'info', 'warn', 'error'];

type Argument<H extends HookName> = Parameters<NonNullable<Plugin[H]>>[1];

/** One plugin within one request. Nothing of it is shared with another request. */
export class PluginRun {
  readonly plugin: Plugin;
  readonly lines: PluginLine[] = [];
  readonly #context: Context;
  readonly #onFailure: (plugin: string, hook: HookName) => void;
  /** Waiting for it again, at every chunk of a stream, would stall the stream. */
  readonly #hung = new Set<HookName>();

  constructor(
    plugin: Plugin,
    request: Pick<Context, 'requestId' | 'key'>,
    onFailure: (plugin: string, hook: HookName) => void,
  ) {
    this.plugin = plugin;
    this.#onFailure = onFailure;
    this.#context = {
      requestId: request.requestId,
      key: { ...request.key },
      state: new Map(),
      log: (level, message) => this.#log(level, message),
    };
  }

  /** Never rejects: a refusal, or a failure that is to fail the request, is returned. */
  async call<H extends HookName>(
    hook: H,
    argument: Argument<H>,
  ): Promise<HookResult<H> | PluginRefusal | undefined> {
    const { plugin } = this;
    const run = plugin[hook] as ((context: Context, argument: Argument<H>) => unknown) | undefined;
    if (!run || (this.#hung.has(hook) && plugin.onError === 'continue')) return undefined;
    try {
      const returned = run.call(plugin, this.#context, argument);
      const value = isThenable(returned) ? await this.#inTime(hook, returned) : returned;
      if (value === undefined || value === null) return undefined;
      const { data, error } = RESULTS[hook].safeParse(value);
      const [issue] = error?.issues ?? [];
      if (issue)
        throw new Error(
          `It returned something wrong. ${formatPath(issue.path as string[]) || 'The result'}: ${issue.message}`,
        );
      return data?.refuse ? new PluginRefusal(data.refuse) : (data as HookResult<H>);
    } catch (error) {
      return this.failed(hook, error);
    }
  }

  failed(hook: HookName, error: unknown): PluginRefusal | undefined {
    const { name, onError } = this.plugin;
    this.#log('error', `${hook} failed: ${textOf(error instanceof Error ? error.message : error)}`, true);
    this.#onFailure(name, hook);
    if (onError === 'continue') return undefined;
    const message = `Plugin "${name}" failed. The request log has its cause.`;
    return new PluginRefusal({ status: 500, message, fallback: false }, 'plugin_failed');
  }

  #inTime(hook: HookName, pending: PromiseLike<unknown>): Promise<unknown> {
    const { timeoutMs = DEFAULT_TIMEOUT_MS } = this.plugin;
    const { promise, resolve, reject } = Promise.withResolvers();
    const timer = setTimeout(() => {
      this.#hung.add(hook);
      reject(new Error(`It did not finish within ${timeoutMs} ms.`));
    }, timeoutMs);
    Promise.resolve(pending).then(resolve, reject);
    return promise.finally(() => clearTimeout(timer));
  }

  /** A failure has room after the plugin's own lines have filled theirs. */
  #log(level: PluginLine['level'], message: unknown, ours = false): void {
    const { length } = this.lines;
    if (length > MAX_LINES + (ours ? 5 : 0)) return;
    this.lines.push(
      length === MAX_LINES && !ours
        ? { level: 'warn', message: 'Further lines are left out.', timestamp: Date.now() }
        : {
            level: LEVELS.includes(level) ? level : 'info',
            message: textOf(message).slice(0, MAX_LINE_CHARACTERS),
            timestamp: Date.now(),
          },
    );
  }
}

const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';

const textOf = (value: unknown): string =>
  typeof value === 'string' ? value : inspect(value, { breakLength: Infinity });
