import type { LogEntry } from '../../observe/log-shapes.ts';
import { family, labelText } from '../../observe/metrics/exposition.ts';
import type { Exchange } from '../../request/exchange.ts';
import type { Feature } from '../../request/features.ts';
import type { RequestHooks, TargetCall } from '../../request/hooks.ts';
import type { Outcome } from '../../request/outcome.ts';
import type { Services } from '../../request/services.ts';
import { runHttpPost, runHttpPre } from './http-hooks.ts';
import { loadPlugins } from './load-plugins.ts';
import { withModelHooks } from './model-hooks.ts';
import type { Plugin } from './plugin.ts';
import { PluginRun } from './plugin-run.ts';

/** Runs the modules that the `plugins` setting lists. */
export async function pluginsFeature({ settings, log }: Services): Promise<Feature> {
  const plugins = await loadPlugins(settings.plugins);
  const failures = new Map(plugins.map(({ name }) => [name, 0]));
  const metrics = () =>
    family(
      'counter',
      'weir_plugin_failures_total',
      'Hooks that threw, hung or returned nonsense.',
      [...failures].map(([plugin, count]) => [labelText({ plugin }), count]),
    );
  if (plugins.length === 0) return { metrics };

  // A plugin's stray promise must not end everybody's streams.
  process.on('unhandledRejection', (error) =>
    log.error({ stack: (error as Error | undefined)?.stack }, 'a promise failed unheard'),
  );
  return {
    metrics,
    attach(exchange, key) {
      const { id: requestId, parent } = exchange;
      const { namespace, name, team, customer } = key.entry;
      const onFailure = (plugin: string, hook: string) => {
        failures.set(plugin, (failures.get(plugin) ?? 0) + 1);
        log.warn({ requestId, plugin, hook }, 'a plugin failed');
      };
      const start = (plugin: Plugin) =>
        new PluginRun(plugin, { requestId, key: { namespace, name, team, customer } }, onFailure);
      // A subrequest goes on in the plugins that its parent has entered.
      const entered = parent?.hooks.find((hooks) => hooks instanceof PluginHooks)?.entered ?? [];
      return new PluginHooks(exchange, parent ? [] : plugins.map(start), entered);
    },
  };
}

class PluginHooks implements RequestHooks {
  readonly needsBody = true;
  readonly entered: PluginRun[];
  readonly #exchange: Exchange;
  readonly #runs: readonly PluginRun[];

  constructor(exchange: Exchange, runs: readonly PluginRun[], entered: PluginRun[]) {
    this.#exchange = exchange;
    this.#runs = runs;
    this.entered = entered;
  }

  /** A plugin may answer by itself, replace a refusal or name another user. Weir's own do none of these. */
  get mayBypass(): 'all limits' | undefined {
    const { plugins } = this.#exchange.services.settings;
    return plugins.every(({ module }) => module.startsWith('weir:')) ? undefined : 'all limits';
  }

  onBody(body: Buffer | undefined): Promise<Buffer | undefined> {
    return runHttpPre(this.#exchange, this.#runs, this.entered, body);
  }

  aroundTarget(call: TargetCall, next: (call: TargetCall) => Promise<Outcome>): Promise<Outcome> {
    return withModelHooks(this.#exchange, this.entered, call, next);
  }

  onEnd(): Promise<void> {
    return runHttpPost(this.#exchange, this.entered);
  }

  logFields(): Pick<LogEntry, 'plugin_logs'> {
    const logs = this.entered
      .filter(({ lines }) => lines.length > 0)
      .map(({ plugin, lines }) => [plugin.name, [...lines]]);
    return { plugin_logs: logs.length > 0 ? Object.fromEntries(logs) : undefined };
  }
}
