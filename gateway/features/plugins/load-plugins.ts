import { pathToFileURL } from 'node:url';
import { z } from 'zod';
import { formatPath } from '../../../crds/schema/parse-fields.ts';
import { nearest } from '../../../crds/suggest.ts';
import type { Settings } from '../../config/settings.ts';
import type { Plugin } from './plugin.ts';

const HOOKS = ['httpPre', 'httpPost', 'modelPre', 'modelPost', 'streamChunk'] as const;
export type HookName = (typeof HOOKS)[number];

const BUILT_IN: Record<string, () => Promise<unknown>> = { 'weir:redact': () => import('./redact.ts') };

const hook = z.custom((value) => typeof value === 'function', 'Write a function.').optional();
const pluginSchema = z.object({
  name: z
    .string('Give it a name.')
    .regex(/^[a-z][\w.-]{0,62}$/i, 'Write a letter, then letters, digits, ".", "_" or "-".'),
  onError: z.enum(['fail', 'continue'], 'Say whether a broken hook fails the request: "fail" or "continue".'),
  timeoutMs: z.number().min(1).max(600_000).optional(),
  ...Object.fromEntries(HOOKS.map((name) => [name, hook])),
});

async function loadPlugin({ module, config }: Settings['plugins'][number]): Promise<Plugin> {
  const load = BUILT_IN[module];
  if (!load && module.startsWith('weir:'))
    throw new Error(`Weir has only ${Object.keys(BUILT_IN).join(', ')}.`);
  const { default: create } = await (load?.() ?? import(pathToFileURL(module).href));
  if (typeof create !== 'function')
    throw new Error('Its default export must be a function that returns the plugin.');
  const plugin = await create(config);
  const [issue] = pluginSchema.safeParse(plugin).error?.issues ?? [];
  if (issue) throw new Error(`${formatPath(issue.path as string[]) || 'What it returned'}: ${issue.message}`);
  // A misspelt hook would never run, and a guard would be off without a sign.
  for (const name of Object.keys(plugin)) {
    const meant = nearest(name, HOOKS);
    if (meant && meant !== name) throw new Error(`${name}: There is no such hook. Did you mean "${meant}"?`);
  }
  if (!HOOKS.some((name) => plugin[name]))
    throw new Error(`It has no hook. Give it one of ${HOOKS.join(', ')}.`);
  return plugin;
}

/** A plugin that cannot be loaded stops the start: serving without it could be serving without a guard. */
export async function loadPlugins(entries: Settings['plugins']): Promise<Plugin[]> {
  const plugins: Plugin[] = [];
  for (const [index, entry] of entries.entries()) {
    try {
      const plugin = await loadPlugin(entry);
      if (plugins.some(({ name }) => name === plugin.name))
        throw new Error(`Another plugin is named "${plugin.name}".`);
      plugins.push(plugin);
    } catch (error) {
      throw new Error(
        `plugins[${index}] (${entry.module}): ${error instanceof Error ? error.message : error}`,
      );
    }
  }
  return plugins;
}
