import { hash } from 'node:crypto';
import type { Tool } from '@modelcontextprotocol/client';
import { ModelList } from '../../../crds/model-list.ts';
import type { ToolGrant } from '../../config/config.ts';
import type { Provider, ProviderKey } from '../../providers/provider.ts';
import type { Exchange } from '../../request/exchange.ts';
import type { ToolUse } from './tool-use.ts';

export interface VisibleTool {
  /** `<prefix>-<tool>`. */
  name: string;
  /** The same where every provider takes that, and otherwise the nearest name that they do. */
  modelName: string;
  tool: Tool;
  server: Provider;
  /** The ProviderKeys that list it. */
  keys: ProviderKey[];
  auto: boolean;
}

const serverLists = new WeakMap<Provider, { tools: ModelList; auto: ModelList }>();

function listsOf(server: Provider) {
  const { tools = ['*'], autoExecute = [] } = server.entry.mcp ?? {};
  const lists = serverLists.get(server) ?? { tools: new ModelList(tools), auto: new ModelList(autoExecute) };
  serverLists.set(server, lists);
  return lists;
}

const modelNameOf = (name: string) =>
  /^[A-Za-z][\w-]{0,63}$/.test(name)
    ? name
    : `${name
        .replace(/[^\w-]/g, '_')
        .replace(/^(?![A-Za-z])/, 't')
        .slice(0, 55)}_${hash('sha256', name).slice(0, 8)}`;

const prefixOf = ({ entry }: Provider) => entry.mcp?.prefix ?? entry.name;

/** Undefined without the header. An empty one lists nothing. */
function listed({ context }: Exchange, name: string): string[] | undefined {
  return context.headers[name]
    ?.toString()
    .split(',')
    .map((item) => item.trim());
}

async function toolsOf({ servers }: ToolUse, { server, tools, keys }: ToolGrant): Promise<VisibleTool[]> {
  const lists = listsOf(server);
  const byName = new Map<string, VisibleTool>();
  const listings = await Promise.all(keys.map((key) => servers.tools(server, key)));
  for (const [index, key] of keys.entries()) {
    for (const tool of listings[index] ?? []) {
      if (
        !tools.has(tool.name) ||
        !lists.tools.has(tool.name) ||
        !key.serves({ name: tool.name, upstream: tool.name })
      )
        continue;
      const name = `${prefixOf(server)}-${tool.name}`;
      const visible = byName.get(name) ?? {
        name,
        modelName: modelNameOf(name),
        tool,
        server,
        keys: [],
        auto: lists.auto.has(tool.name),
      };
      visible.keys.push(key);
      byName.set(name, visible);
    }
  }
  return [...byName.values()];
}

/**
 * What the Provider, the ProviderKey, the VirtualKey and the request's headers all permit. The order is
 * fixed, so that prompt caches stay warm. With `wanted`, only the servers that could have it are asked.
 */
export async function visibleTools(use: ToolUse, wanted?: string): Promise<VisibleTool[]> {
  const { exchange, key } = use;
  const [clients, names] = [
    listed(exchange, 'x-bf-mcp-include-clients'),
    listed(exchange, 'x-bf-mcp-include-tools'),
  ];
  const grants = [...key.toolGrants.values()].filter(
    ({ server }) =>
      (!clients || clients.includes('*') || clients.includes(prefixOf(server))) &&
      (wanted === undefined || wanted.startsWith(`${prefixOf(server)}-`) || /_[0-9a-f]{8}$/.test(wanted)),
  );
  const all = (await Promise.all(grants.map((grant) => toolsOf(use, grant)))).flat();
  // "a" with "b-c" and "a-b" with "c" have one name. A call must never reach the wrong one.
  const namesakes = Map.groupBy(all, ({ modelName }) => modelName);
  return all
    .filter(({ modelName }) => namesakes.get(modelName)?.length === 1)
    .filter(
      ({ name, server }) =>
        !names || names.includes(name) || names.includes(`${prefixOf(server)}-*`) || names.includes('*'),
    )
    .sort((a, b) => (a.name < b.name ? -1 : 1));
}

export async function findTool(use: ToolUse, wanted: string): Promise<VisibleTool | undefined> {
  return (await visibleTools(use, wanted)).find(
    ({ name, modelName }) => name === wanted || modelName === wanted,
  );
}
