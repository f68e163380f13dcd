import { readdirSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { z } from 'zod';
import { type Tenant, tenantOf } from '../../crds/compile/context.ts';
import { type Resource, resourceId } from '../../crds/resource.ts';
import { GROUP, isKind, KIND_NAMES } from '../../crds/schema/kinds.ts';
import { type FieldPath, type FieldProblem, parseFields } from '../../crds/schema/parse-fields.ts';
import { didYouMean } from '../../crds/suggest.ts';
import { isObject } from '../base/json-text.ts';
import { namespaceManifest, secretManifest, weirManifest } from './manifest-schemas.ts';
import { describeAt, InputError, readYamlFile, unreadable, type YamlDocument } from './yaml-file.ts';

export interface ManifestOptions {
  paths: readonly string[];
  /** Default: the namespace that the Providers name, or "default". */
  namespace?: string;
  env: Readonly<Record<string, string | undefined>>;
}

const CORE_KINDS = ['Secret', 'Namespace', 'List'];

/** As kubectl does, a folder gives its YAML and JSON files and no subfolders. Hidden files are editors' own. */
export function listManifestFiles(paths: readonly string[]): string[] {
  const files = paths.flatMap((path) => {
    try {
      if (path === '-' || !statSync(path).isDirectory()) return [path];
      const names = readdirSync(path).filter((name) => /^[^.].*\.(ya?ml|json)$/i.test(name));
      return names.sort().map((name) => join(path, name));
    } catch (error) {
      throw unreadable(path, error);
    }
  });
  return [...new Map(files.map((file) => [resolve(file), file])).values()];
}

/** The objects in some files. Faults in their envelopes are collected in `errors`; compile() checks the specs. */
export class Manifests {
  readonly namespace: string;
  readonly resources: Resource[] = [];
  readonly tenants = new Map<string, Tenant>();
  /** By `namespace/name`, in base64. */
  readonly secrets = new Map<string, Record<string, string>>();
  readonly filesWithContent: string[] = [];
  readonly errors: string[] = [];
  readonly warnings: string[] = [];
  readonly #sources = new Map<string, YamlDocument>();
  readonly #env: ManifestOptions['env'];

  constructor({ paths, namespace, env }: ManifestOptions) {
    this.#env = env;
    const documents = listManifestFiles(paths)
      .flatMap((file) => this.#read(file))
      .flatMap(flattenList);
    this.namespace = namespace ?? providersNamespace(documents) ?? 'default';
    for (const document of documents) this.#add(document);
  }

  describe(resource: Resource, problem: FieldProblem): string {
    return describeAt(this.#sources.get(resourceId(resource)) as YamlDocument, problem);
  }

  #read(file: string): YamlDocument[] {
    try {
      const documents = readYamlFile(file);
      if (documents.length > 0) this.filesWithContent.push(file);
      return documents;
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      this.errors.push(...error.lines);
      return [];
    }
  }

  #add(document: YamlDocument): void {
    const { value } = document;
    if (!isObject(value) || typeof value.kind !== 'string') {
      this.#fail(
        document,
        ['kind'],
        'Missing. Each document is one resource, with apiVersion, kind and metadata.',
      );
      return;
    }
    const { kind, apiVersion } = value;
    if (isKind(kind)) {
      const manifest = this.#parse(weirManifest, document);
      if (manifest) this.resources.push({ kind, metadata: manifest.metadata, spec: manifest.spec });
    } else if (kind === 'Secret') {
      const secret = this.#parse(secretManifest, document);
      if (!secret) return;
      const data = { ...secret.data, ...this.#expand(secret.stringData ?? {}, document) };
      this.secrets.set(`${secret.metadata.namespace}/${secret.metadata.name}`, data);
    } else if (kind === 'Namespace') {
      const metadata = this.#parse(namespaceManifest, document)?.metadata;
      const tenant = tenantOf(metadata?.labels);
      if (metadata && tenant) this.tenants.set(metadata.name, tenant);
    } else {
      const ours = typeof apiVersion !== 'string' || apiVersion.startsWith(GROUP);
      const hint = didYouMean(
        kind,
        ours ? [...KIND_NAMES, ...CORE_KINDS] : apiVersion === 'v1' ? CORE_KINDS : [],
      );
      if (ours || hint)
        this.#fail(document, ['kind'], `Unknown kind.${hint || ` Write one of ${KIND_NAMES.join(', ')}.`}`);
      else
        this.warnings.push(
          describeAt(document, { path: ['kind'], message: `Skipped: Weir reads no ${kind}.` }),
        );
    }
  }

  #parse<M extends z.output<typeof weirManifest | typeof secretManifest>>(
    schema: z.ZodType<M>,
    document: YamlDocument,
  ) {
    const parsed = parseFields(schema, document.value);
    if (!parsed.ok) {
      for (const { path, message } of parsed.problems) this.#fail(document, path, message);
      return undefined;
    }
    const { kind } = parsed.value;
    const metadata = {
      ...parsed.value.metadata,
      namespace: parsed.value.metadata.namespace ?? this.namespace,
    };
    const id = `${kind}/${metadata.namespace}/${metadata.name}`;
    const twin = this.#sources.get(id);
    if (twin) {
      const message = `${kind} "${metadata.name}" is also at ${twin.locate([])}. Rename or remove one.`;
      this.#fail(document, ['metadata', 'name'], message);
      return undefined;
    }
    this.#sources.set(id, document);
    return { ...parsed.value, metadata };
  }

  /** Fills in `${VAR}`; `$${VAR}` stands for that text itself. */
  #expand(stringData: Record<string, string>, document: YamlDocument): Record<string, string> {
    const entries = Object.entries(stringData).map(([key, text]) => {
      const expanded = text.replace(/(\$?)\$\{([A-Za-z_]\w*)\}/g, (whole, escaped: string, name: string) => {
        if (escaped) return whole.slice(1);
        const value = Object.hasOwn(this.#env, name) ? this.#env[name] : undefined;
        if (!value)
          this.#fail(
            document,
            ['stringData', key],
            `The environment variable ${name} is not set. Export it.`,
          );
        return value ?? '';
      });
      return [key, Buffer.from(expanded).toString('base64')];
    });
    return Object.fromEntries(entries);
  }

  #fail(document: YamlDocument, path: FieldPath, message: string): void {
    this.errors.push(describeAt(document, { path, message }));
  }
}

function flattenList(document: YamlDocument): YamlDocument[] {
  const { value, locate } = document;
  if (
    !isObject(value) ||
    typeof value.kind !== 'string' ||
    !value.kind.endsWith('List') ||
    !Array.isArray(value.items)
  ) {
    return [document];
  }
  return value.items.flatMap((item, index) =>
    flattenList({ value: item, locate: (path) => locate(['items', index, ...path]) }),
  );
}

function providersNamespace(documents: YamlDocument[]): string | undefined {
  const provider = documents
    .map(({ value }) => value)
    .find((value) => isObject(value) && value.kind === 'Provider');
  const namespace =
    isObject(provider) && isObject(provider.metadata) ? provider.metadata.namespace : undefined;
  return typeof namespace === 'string' ? namespace : undefined;
}
