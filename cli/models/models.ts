import { bundledCatalog } from '../../crds/catalog/bundled.ts';
import { compile } from '../../crds/compile/compile.ts';
import type { RefreshedCatalog, Snapshot } from '../../crds/snapshot.ts';
import { didYouMean } from '../../crds/suggest.ts';
import { PROVIDER_TYPES } from '../../crds/vendors.ts';
import { currentCatalog, withCatalog } from '../../gateway/config/catalog-source.ts';
import { compileManifests } from '../../gateway/config/compile-manifests.ts';
import { Config } from '../../gateway/config/config.ts';
import { Manifests } from '../../gateway/config/manifests.ts';
import { readSettings } from '../../gateway/config/settings.ts';
import { InputError } from '../../gateway/config/yaml-file.ts';
import { ModelDiscovery } from '../../gateway/providers/discovery.ts';
import { httpTransport } from '../../gateway/providers/http-transport.ts';
import { Logins } from '../../gateway/providers/login/logins.ts';
import type { Provider } from '../../gateway/providers/provider.ts';
import { splitModel } from '../../gateway/request/route/target.ts';
import { warningLog } from '../warning-log.ts';
import { describeModel, modelTable } from './describe.ts';

interface ModelsFlags {
  file?: string[];
  ask?: boolean;
  settings?: string;
  dataDir: string;
  namespace?: string;
}

export async function showModels(name: string | undefined, flags: ModelsFlags): Promise<void> {
  const refreshed = await currentCatalog(readSettings(flags.settings).catalog, flags.dataDir, warningLog());
  const config = new Config(
    withCatalog(flags.file ? snapshotOf(flags.file, flags) : everyVendor(), refreshed),
  );
  const providers = [...config.providers.values()];
  if (flags.ask) await askProviders(providers);
  const named = name === undefined ? undefined : config.providers.get(name);
  if (name === undefined) console.log([...sourceLines(refreshed), '', modelTable(providers)].join('\n'));
  else if (named) console.log(modelTable([named]));
  else {
    const { provider, model } = splitModel(config, name);
    const found = providers.filter((each) =>
      provider ? each.name === provider : each.knows(model) || each.listed.index?.find(model.toLowerCase()),
    );
    if (found.length === 0) {
      const advice = didYouMean(
        model,
        providers.flatMap((each) => each.knownModels(undefined)),
      );
      throw new Error(
        `No source has "${name}".${advice} To see what it would be taken for, write <provider>/${model}.`,
      );
    }
    console.log(found.map((each) => describeModel(each, each.model(model))).join('\n\n'));
  }
}

function snapshotOf(paths: string[], { namespace }: ModelsFlags): Snapshot {
  const { compiled, errors } = compileManifests(new Manifests({ paths, namespace, env: process.env }));
  if (errors.length > 0) throw new InputError(errors);
  return compiled.snapshot;
}

/** A Provider of each type, under that name. */
function everyVendor(): Snapshot {
  const resources = PROVIDER_TYPES.filter((type) => type !== 'mcp' && type !== 'mock').map((type) => ({
    kind: 'Provider' as const,
    metadata: { namespace: 'default', name: type },
    spec: { type },
  }));
  return compile({
    namespace: 'default',
    resources,
    tenants: new Map(),
    secretData: () => undefined,
    mintedToken: () => {
      throw new Error('There is no VirtualKey to mint a token for.');
    },
  }).snapshot;
}

async function askProviders(providers: Provider[]): Promise<void> {
  const http = httpTransport();
  const discovery = new ModelDiscovery({
    http: http.send,
    logins: new Logins(),
    log: warningLog(),
    now: Date.now,
  });
  await Promise.all(
    providers.map(async (provider) => {
      const [key] = provider.keys;
      if (key && provider.biller.listStates && !(await discovery.modelsOf(provider, key)))
        console.error(`warning: Provider "${provider.name}" did not list its models.`);
    }),
  );
  await http.close();
}

function sourceLines(refreshed: RefreshedCatalog | undefined): string[] {
  const { generatedOn, sources = [] } = bundledCatalog();
  const takenAtMs = refreshed?.catalogOrigin[0]?.takenAtMs;
  return [
    `Bundled catalog of ${generatedOn}, from:`,
    ...sources.map((source) => `  ${source.id}: ${source.package} ${source.version} (${source.licence})`),
    takenAtMs
      ? `Refreshed catalog of ${new Date(takenAtMs).toISOString()}: ${refreshed.catalog.length} models`
      : 'No refreshed catalog. The setting catalog.url gives one.',
  ];
}
