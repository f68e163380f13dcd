import { headerName, toolName } from '../../crds/schema/fields.ts';
import { unlessEmpty } from '../../gateway/base/json-text.ts';
import type { BifrostVirtualKey, ProviderConfig } from './bifrost-schema.ts';
import type { Context, Spec } from './context.ts';
import type { ImportedServer } from './mcp-clients.ts';
import type { Owners } from './owners.ts';
import { findKey } from './provider-keys.ts';
import type { ImportedProvider, Providers } from './providers.ts';

type KeySpec = Spec<'VirtualKey'>;
type Grant = KeySpec['providers'][number];

export interface ImportedVirtualKey {
  source: BifrostVirtualKey;
  spec: KeySpec;
}

const INACTIVE = 'The keys under it are imported as inactive.';

export function importVirtualKeys(
  context: Context,
  owners: Owners,
  providers: Providers,
  servers: Map<string, ImportedServer>,
): ImportedVirtualKey[] {
  const tokens = new Set<string>();
  // On each key as well as in the settings, so that they hold even if no settings file is written.
  const requiredHeaders = unlessEmpty(requiredHeadersOf(context));
  return [...owners.virtualKeys.values()].map(({ name, source }) => {
    const team = owners.teams.get(source.team_id ?? '');
    // Bifrost charges a team's customer too, which Weir does only if the key names it.
    const customer = owners.customers.get(source.customer_id ?? team?.source?.customer_id ?? '');
    const governed = keepsItsLimits(context, owners, source);
    const spec = {
      team: team?.name,
      customer: customer?.name,
      active: source.is_active === false || !governed ? false : undefined,
      expiresAt: source.expires_at,
      secretRef: tokenOf(context, source, name, tokens),
      requiredHeaders,
      providers: grantsOf(context, providers, source),
      mcp: unlessEmpty(toolGrantsOf(context, servers, source)),
    };
    context.add('VirtualKey', name, spec, source, [source.name, source.description]);
    return { source, spec };
  });
}

export function requiredHeadersOf({ file, report }: Context): string[] {
  const names = file.client.required_headers;
  for (const [index, name] of names.entries()) {
    if (!headerName.safeParse(name).success)
      report.fault(report.at(names, index), 'Write a header name of letters, digits, "-" and "_".');
  }
  return [...new Set(names.map((name) => name.toLowerCase()))];
}

/** False if something above the key has limits that the import cannot see or keep. */
function keepsItsLimits(context: Context, owners: Owners, key: BifrostVirtualKey): boolean {
  const { report } = context;
  const team = owners.teams.get(key.team_id ?? '')?.source;
  const member = key.customer_id === undefined && team ? team : key;
  const customer = owners.customers.get(member.customer_id ?? '')?.source;
  if (key.team_id !== undefined && key.customer_id !== undefined)
    report.fault(
      report.at(key, 'customer_id'),
      'Bifrost refuses a key with a team and a customer. Remove one.',
    );

  const unseen = 'The file does not list it, so any limits that it has are unknown.';
  const units = 'Weir has no business units.';
  const profiles = 'Weir has no access profiles.';
  const gaps = [
    [key, 'team_id', !team && key.team_id, unseen],
    [member, 'customer_id', !customer && member.customer_id, unseen],
    [key, 'business_unit_id', key.business_unit_id, units],
    [team, 'business_unit_id', team?.business_unit_id, units],
    [team, 'access_profile', team?.access_profile, profiles],
    [customer, 'access_profile', customer?.access_profile, profiles],
  ] as const;
  return gaps
    .map(
      ([owner, field, given, why]) =>
        !owner || !given || context.mayWiden(report.at(owner, field), why, INACTIVE),
    )
    .every(Boolean);
}

function tokenOf({ report, secrets }: Context, key: BifrostVirtualKey, name: string, seen: Set<string>) {
  const { value } = key;
  const path = report.at(key, 'value');
  if (!value)
    return report.changed(
      path,
      "The file has no token, so Weir mints a new one. To keep Bifrost's, add it here.",
    );
  const token = `${value.source} ${value.text}`;
  if (value.source !== 'vault' && seen.has(token))
    report.fault(path, 'Another key has this token. Change one.');
  seen.add(token);
  if (value.source === 'text' && !/^[ -~]+$/.test(value.text))
    report.fault(path, 'Write one line of ASCII text.');
  else if (value.source === 'text' && !value.text.startsWith('sk-bf-'))
    report.changed(
      path,
      'Weir accepts it as written. It lacks "sk-bf-", so Bifrost may have issued another.',
    );
  return secrets.one(value, `${name}-token`, 'token');
}

function grantsOf(context: Context, providers: Providers, key: BifrostVirtualKey): Grant[] {
  const { report, generation } = context;
  const grants: Grant[] = [];
  for (const config of key.provider_configs) {
    const provider = providers.get(config.provider);
    if (!provider) {
      report.lost(report.at(config), providers.whyMissing(config.provider));
      continue;
    }
    const blocked = context.blockList(config.blacklisted_models, report.at(config.blacklisted_models));
    const earlier = grants.find(({ name }) => name === provider.name);
    if (earlier) {
      earlier.blockedModels = unlessEmpty([...new Set([...(earlier.blockedModels ?? []), ...blocked])]);
      report.lost(
        report.at(config),
        'A key has one entry per provider. Only its blocks and limits are kept.',
      );
      continue;
    }
    const path = report.at(config.allowed_models);
    grants.push({
      name: provider.name,
      models: context.allowList(generation.orAll(config.allowed_models, path), path),
      blockedModels: unlessEmpty(blocked),
      keys: keysOf(context, provider, config),
      weight: config.weight,
    });
  }
  const { allow_all_providers: stated, provider_configs: configs } = key;
  const all = stated || (configs.length === 0 && generation.meansAll(report.at(configs)));
  return all ? [...grants, { name: '*', models: ['*'], keys: ['*'] }] : grants;
}

function keysOf(
  { report, generation }: Context,
  provider: ImportedProvider,
  config: ProviderConfig,
): string[] {
  const { key_ids: current = [], allowed_keys: old = [], keys } = config;
  let [field, ids] =
    keys.length > 0 ? ['keys', keys.map(({ key_id, name }) => key_id ?? name ?? '')] : ['key_ids', current];
  // Bifrost picks no key for a server without keys, so no list can shut it.
  if (provider.keys.length > 0 && provider.source.keys.length === 0) return ['*'];
  if (ids.length === 0) {
    if (config.allowed_keys) field = 'allowed_keys';
    if (generation.meansAll(report.at(config, field))) ids = old.length > 0 ? old : ['*'];
  }
  if (old.length > 0 && ids !== old)
    report.lost(report.at(config, 'allowed_keys'), 'Since v1.5, Bifrost reads only key_ids.');
  if (ids.length === 1 && ids[0] === '*') return ids;
  const names = ids.flatMap((id, index) => {
    const found = findKey(provider, id);
    if (!found)
      report.lost(report.at(config, field, index), 'No such key of this provider was carried over.');
    return found?.name ?? [];
  });
  return [...new Set(names)];
}

function toolGrantsOf(context: Context, servers: Map<string, ImportedServer>, key: BifrostVirtualKey) {
  const { report, generation } = context;
  const { mcp_configs: configs } = key;
  const tools = new Map<ImportedServer, string[]>();
  let understood = true;
  for (const config of configs) {
    const server = servers.get(config.mcp_client_name ?? '');
    const listed = config.tools_to_execute;
    // An entry by database id may be the one that narrows an open server.
    understood &&= config.mcp_client_name !== undefined;
    if (!server) report.lost(report.at(config), 'No MCP client of this mcp_client_name was carried over.');
    else if (tools.has(server)) report.lost(report.at(config), 'A key has one entry per MCP client.');
    // Empty meant none in every release.
    else tools.set(server, context.allowList(listed, report.at(listed), toolName));
  }
  for (const server of servers.values()) {
    if (tools.has(server) || !understood) continue;
    if (server.open || (configs.length === 0 && generation.meansAll(report.at(configs))))
      tools.set(server, ['*']);
  }
  return [...tools].map(([{ name }, list]) => ({ name, tools: list, keys: ['*'] }));
}
