import { stringify } from 'yaml';
import { compile } from '../../crds/compile/compile.ts';
import { newToken } from '../../crds/minted-token.ts';
import { resourceId } from '../../crds/resource.ts';
import { API_VERSION, type Kind } from '../../crds/schema/kinds.ts';
import { formatProblem, parseFields } from '../../crds/schema/parse-fields.ts';
import { settingsSchema } from '../../gateway/config/settings.ts';
import { importAliases } from './aliases.ts';
import { bifrostSchema } from './bifrost-schema.ts';
import { importBudgets } from './budgets.ts';
import { type Choices, Context } from './context.ts';
import type { JsonFile } from './json-file.ts';
import { importMcpClients } from './mcp-clients.ts';
import { Owners } from './owners.ts';
import { importPlugins } from './plugins.ts';
import { importPrices } from './prices.ts';
import { Providers } from './providers.ts';
import { Report } from './report.ts';
import { importRules } from './rules.ts';
import { importSettings, type SettingsFile } from './settings.ts';
import { importVirtualKeys } from './virtual-keys.ts';

/** kubectl applies them in turn, and no key should work before its limits do. */
const ORDER: Kind[] = ['Provider', 'ProviderKey', 'Budget', 'RoutingRule', 'VirtualKey'];

export interface Conversion {
  manifests: string;
  settings: string;
  /** For the user. They hold no secret. */
  notes: string[];
}

/** Throws an InputError if the file's meaning is in doubt, or the result would not be valid. */
export function convert(
  json: JsonFile,
  choices: Choices & { namespace?: string; writeSettings?: string },
  env: NodeJS.ProcessEnv,
): Conversion {
  const report = new Report(json);
  const context = new Context(report.read(bifrostSchema, json.value), report, choices, env);
  const owners = new Owners(context);
  const providers = new Providers(context);
  for (const provider of providers.byId.values()) importAliases(context, provider);
  importPrices(context, providers);
  const keys = importVirtualKeys(context, owners, providers, importMcpClients(context, providers));
  importBudgets(context, owners, providers);
  importRules(context, owners, providers);
  context.generation.conclude();
  report.stopOnFaults();
  const settings = importSettings(context, importPlugins(context, providers, keys));
  check(context, settings);
  report.stopOnFaults();

  const notes = report.lines();
  if (keys.length === 0)
    notes.push('The file has no virtual keys. Add a VirtualKey, or no request will pass.');
  if (choices.writeSettings === undefined) {
    const sections = Object.entries(settings).filter(([, section]) => typeof section === 'object');
    notes.push(
      `Pass --write-settings FILE to keep these settings: ${sections.map(([name]) => name).join(', ')}.`,
    );
  }
  notes.push(...context.secrets.instructions(choices.namespace));
  return { manifests: manifestsOf(context, choices.namespace), settings: toYaml(settings), notes };
}

/** Runs the gateway's own checks, so that a bound which the import overlooks is told in the file's terms. */
function check({ resources, secrets, report }: Context, settings: SettingsFile): void {
  const namespace = 'default';
  const compiled = resources.map(({ kind, name, spec, path }) => ({
    kind,
    metadata: { name, namespace },
    spec: JSON.parse(JSON.stringify(spec)) as unknown,
    path,
  }));
  const { statuses } = compile({
    namespace,
    resources: compiled,
    tenants: new Map(),
    secretData: (_namespace, name) => secrets.preview(name),
    mintedToken: () => ({ token: newToken(), history: { version: 1, mintedAtMs: 0, retired: [] } }),
  });
  const verdicts = compiled.map((resource) => ({ resource, ...statuses.get(resourceId(resource)) }));
  // A broken resource also breaks the references to it, which would only be noise.
  const broken = verdicts.some(({ invalid }) => invalid?.length);
  for (const { resource, invalid, unresolved } of verdicts) {
    for (const problem of (broken ? invalid : unresolved) ?? [])
      report.fault(
        resource.path,
        `Weir would refuse the ${resource.kind} made from this. ${formatProblem(problem)}`,
      );
  }
  const parsed = parseFields(settingsSchema, settings);
  for (const problem of parsed.ok ? [] : parsed.problems)
    report.fault([], `Weir would refuse the settings made from this file. ${formatProblem(problem)}`);
}

function manifestsOf({ resources, secrets }: Context, namespace: string | undefined): string {
  const objects = [
    ...secrets.manifests().map(({ name, ...entries }) => ({
      apiVersion: 'v1',
      kind: 'Secret',
      metadata: { name, namespace },
      ...entries,
    })),
    ...resources
      .toSorted((a, b) => ORDER.indexOf(a.kind) - ORDER.indexOf(b.kind))
      .map(({ kind, name, description, spec }) => ({
        apiVersion: API_VERSION,
        kind,
        metadata: {
          name,
          namespace,
          annotations: description && { 'kubernetes.io/description': description },
        },
        spec,
      })),
  ];
  return objects.map(toYaml).join('---\n');
}

/** Quotes whatever either version of YAML would read as a boolean or a number. */
const toYaml = (value: unknown): string =>
  stringify(value, { compat: 'yaml-1.1', aliasDuplicateObjects: false, lineWidth: 0 });
