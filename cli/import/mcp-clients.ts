import { toolName } from '../../crds/schema/fields.ts';
import { providerSpec } from '../../crds/schema/provider.ts';
import { unlessEmpty } from '../../gateway/base/json-text.ts';
import type { McpClient } from './bifrost-schema.ts';
import type { Context, Spec } from './context.ts';
import { formatDuration, readSpanMs } from './durations.ts';
import { checkCredential } from './logins.ts';
import type { Providers } from './providers.ts';
import { Unusable } from './published.ts';

export interface ImportedServer {
  name: string;
  /** Keys that do not list it may use all its tools. */
  open: boolean;
}

const DEFAULT_TIMEOUT_MS = 30_000;
/** The transport sets these itself, to the same effect. */
const TRANSPORT_HEADER = /^(accept|content-type)$/i;

/** Gives the servers by the names that virtual keys know them by. */
export function importMcpClients(context: Context, providers: Providers): Map<string, ImportedServer> {
  const { file, report, published, secrets } = context;
  const clients = file.mcp.client_configs;
  const usable = clients.flatMap((source) => {
    if (clients.find(({ name }) => name === source.name) !== source)
      report.fault(report.at(source, 'name'), 'This name is in use. Change one.');
    const server = published.attempt(source, () => serverOf(context, source));
    return server ? [{ source, ...server }] : [];
  });

  const servers = new Map<string, ImportedServer>();
  for (const [{ source, spec, credential }, name] of providers.names.assign(
    usable,
    ({ source }) => source.name,
  )) {
    // Tools keep their names, whatever the Provider is called.
    const prefix = providerSpec.safeParse({ type: 'mcp', mcp: { prefix: source.name } }).success
      ? source.name
      : name;
    if (name !== source.name)
      report.changed(report.at(source, 'name'), `The Provider is "${name}", with tools "${prefix}-<tool>".`);
    context.add('Provider', name, { ...spec, mcp: { ...spec.mcp, prefix } }, source);
    if (credential) {
      const key = providers.keyNames.take(name);
      const secretRef = secrets.one(credential, `${key}-credential`, 'apiKey');
      context.add('ProviderKey', key, { provider: name, secretRef, models: ['*'] }, source);
    }
    servers.set(source.name, {
      name,
      open: source.allow_by_default ?? source.allow_on_all_virtual_keys ?? false,
    });
  }
  return servers;
}

function serverOf(context: Context, source: McpClient) {
  const { report, published } = context;
  const { connection_type: transport, auth_type: auth = 'headers' } = source;
  if (source.disabled) throw new Unusable('It is disabled.');
  if (transport === 'stdio')
    throw new Unusable('Weir starts no commands. Serve it over streamable HTTP, and add it as a Provider.');
  if (transport !== 'http')
    throw new Unusable('Weir speaks only streamable HTTP, which is connection_type "http".');
  if (auth !== 'headers' && auth !== 'none')
    throw new Unusable('Weir logs in to an MCP server with one fixed credential, not by OAuth or per user.');
  const baseUrl = published.url(source.connection_string ?? source.http_config?.url);
  if (!baseUrl) throw new Unusable('It has no connection_string.');

  if (auth === 'none' && unlessEmpty(source.headers))
    report.lost(report.at(source.headers), 'With auth_type "none", Bifrost did not send them.');
  const headers = Object.entries(auth === 'none' ? {} : source.headers).flatMap(([name, value]) =>
    value && !TRANSPORT_HEADER.test(name) ? [{ name, value }] : [],
  );
  const secret =
    headers.find(({ name }) => /^authorization$/i.test(name)) ??
    headers.find(({ name, value }) => published.isSecretHeader(name, value));
  checkCredential(secret?.value);
  // A header may be what narrows the server's access, so the server is not called without one.
  const plain = headers
    .filter((header) => header !== secret)
    .map(({ name, value }) => [name, published.header(name, value)] as const);

  const tools = (list: string[]) => context.allowList(list, report.at(list), toolName);
  const spec: Spec<'Provider'> = {
    type: 'mcp',
    baseUrl,
    timeout: formatDuration(timeoutMsOf(context, source)),
    headers: unlessEmpty(Object.fromEntries(plain)),
    mcp: {
      // Empty meant none in every release.
      tools: tools(source.tools_to_execute),
      autoExecute: unlessEmpty(tools(source.tools_to_auto_execute)),
      credentialHeader: secret?.name,
    },
  };
  return { spec, credential: secret?.value };
}

function timeoutMsOf({ file, report }: Context, source: McpClient): number {
  const { client, mcp } = file;
  const of = (owner: { tool_execution_timeout?: string | number }) =>
    readSpanMs(owner.tool_execution_timeout, 1000, report.at(owner, 'tool_execution_timeout'), report);
  return (
    of(source) ??
    of(mcp.tool_manager_config) ??
    readSpanMs(
      client.mcp_tool_execution_timeout,
      1000,
      report.at(client, 'mcp_tool_execution_timeout'),
      report,
    ) ??
    DEFAULT_TIMEOUT_MS
  );
}
