import type { ConditionCache } from '../condition.ts';
import type { MintedToken } from '../minted-token.ts';
import { modelPatternError } from '../model-list.ts';
import { type Problem, type Reason, type Resource, resourceId, type Verdict } from '../resource.ts';
import { KINDS, type Kind, type SpecOf } from '../schema/kinds.ts';
import { type FieldPath, type Parsed, parseFields } from '../schema/parse-fields.ts';
import type { Snapshot } from '../snapshot.ts';
import { overQuota } from './quota.ts';

export const TEAM_LABEL = 'weir.dev/team';
export const CUSTOMER_LABEL = 'weir.dev/customer';

export interface Tenant {
  team: string;
  customer?: string;
}

export interface CompileInput {
  /** Weir's own namespace. */
  namespace: string;
  resources: readonly Resource[];
  /** By namespace. */
  tenants: ReadonlyMap<string, Tenant>;
  /** A Secret's entries, in base64 as Kubernetes keeps them. */
  secretData(namespace: string, name: string): Readonly<Record<string, string>> | undefined;
  /** The stored token of a VirtualKey that brings none, or why there is none. */
  mintedToken(key: Resource): MintedToken | Problem;
  /** What gateways serve now. A Budget that breaks, and the holder of a contested token, come from it. */
  previous?: Snapshot;
  /** The setting `alerts.allowedHosts`. Gateways enforce it; here it only tells a tenant why nothing arrives. */
  alertHosts?: readonly string[];
  /** Only saves time. */
  conditions?: ConditionCache;
}

export function tenantOf(labels: Readonly<Record<string, string>> | undefined): Tenant | undefined {
  const team = labels?.[TEAM_LABEL];
  return team ? { team, customer: labels?.[CUSTOMER_LABEL] || undefined } : undefined;
}

const parsedSpecs = new WeakMap<Resource, Parsed<unknown>>();

/** Remembered per object, since one edit recompiles every resource. */
export function parseSpec<K extends Kind>(resource: Resource, kind: K): Parsed<SpecOf<K>> {
  let parsed = parsedSpecs.get(resource);
  if (!parsed) {
    parsed = parseFields(KINDS[kind].spec, resource.spec, ['spec']);
    parsedSpecs.set(resource, parsed);
  }
  return parsed as Parsed<SpecOf<K>>;
}

/** One resource on its way through the compiler, collecting its verdict. */
export class Candidate<K extends Kind> {
  readonly verdict: Verdict = { invalid: [], unresolved: [], notes: [] };
  readonly resource: Resource;
  readonly name: string;
  readonly namespace: string;
  readonly tenant: Tenant | undefined;
  /** False where its namespace may not hold this kind, or has no room for it. */
  readonly permitted: boolean;
  readonly spec: SpecOf<K> | undefined;
  readonly #input: CompileInput;

  constructor(resource: Resource, kind: K, input: CompileInput, quotaFault: string | undefined) {
    this.#input = input;
    this.resource = resource;
    this.name = resource.metadata.name;
    this.namespace = resource.metadata.namespace;
    const own = this.namespace === input.namespace;
    const platformOnly = kind === 'Provider' || kind === 'ProviderKey';
    this.tenant = own ? undefined : input.tenants.get(this.namespace);
    const placed = own || (this.tenant !== undefined && !platformOnly);
    this.permitted = placed && !quotaFault;
    if (!placed) {
      const tenancy = platformOnly ? '' : `, or in one labelled ${TEAM_LABEL}`;
      const message = `A ${kind} counts only in Weir's namespace, "${input.namespace}"${tenancy}. Move it there.`;
      this.reject('WrongNamespace', ['metadata', 'namespace'], message);
      return;
    }
    if (quotaFault) {
      this.reject('QuotaExceeded', [], quotaFault);
      return;
    }
    const parsed = parseSpec(resource, kind);
    if (parsed.ok) this.spec = parsed.value;
    else for (const { path, message } of parsed.problems) this.reject('InvalidSpec', path, message);
  }

  get valid(): boolean {
    return this.verdict.invalid.length === 0;
  }

  reject(reason: Reason, path: FieldPath, message: string): void {
    this.verdict.invalid.push({ reason, path, message });
  }

  unresolved(reason: Reason, path: FieldPath, message: string): void {
    this.verdict.unresolved.push({ reason, path, message });
  }

  checkModels(path: FieldPath, entries: readonly string[] = []): void {
    for (const [index, entry] of entries.entries()) {
      const error = modelPatternError(entry);
      if (error)
        this.reject('InvalidSpec', [...path, index], `Write an RE2 pattern after "regex:": ${error}.`);
    }
  }

  /** Reads from the resource's own namespace, and nowhere else. */
  readSecret(
    { name, key }: { name: string; key: string },
    { optional = false, json = false, path = ['spec', 'secretRef'] } = {},
  ): string | undefined {
    const data = this.#input.secretData(this.namespace, name);
    if (!data) {
      if (this.verdict.unresolved.some(({ reason }) => reason === 'SecretNotFound')) return undefined;
      const message = `Secret "${name}" not found in namespace "${this.namespace}". Create it or fix the name.`;
      this.unresolved('SecretNotFound', [...path, 'name'], message);
      return undefined;
    }
    if (!Object.hasOwn(data, key)) {
      if (optional) return undefined;
      this.unresolved(
        'SecretKeyNotFound',
        [...path, 'key'],
        `Secret "${name}" has no "${key}". Add it or fix the key.`,
      );
      return undefined;
    }
    // Trimmed, because a Secret made from a file or with echo ends in a newline.
    const value = Buffer.from(data[key] ?? '', 'base64')
      .toString()
      .trim();
    if (/^[ -~]+$/.test(value) || (json && value.startsWith('{'))) return value;
    const message = `"${key}" in Secret "${name}" must be one line of ASCII text, and not empty. Write it again.`;
    this.unresolved('InvalidSecret', [...path, 'key'], message);
    return undefined;
  }
}

/** Hands out the resources of each kind in a fixed order, and keeps their verdicts. */
export class Context {
  readonly verdicts = new Map<string, Verdict>();
  readonly input: CompileInput;
  readonly #quotaFaults: Map<Resource, string>;

  constructor(input: CompileInput) {
    this.input = input;
    this.#quotaFaults = overQuota(
      input.resources.filter(({ metadata }) => metadata.namespace !== input.namespace),
    );
  }

  candidates<K extends Kind>(kind: K): Candidate<K>[] {
    return this.input.resources
      .filter((resource) => resource.kind === kind)
      .map((resource) => {
        const candidate = new Candidate(resource, kind, this.input, this.#quotaFaults.get(resource));
        this.verdicts.set(resourceId(resource), candidate.verdict);
        return candidate;
      })
      .sort((a, b) => compareText(a.namespace, b.namespace) || compareText(a.name, b.name));
  }
}

export const compareText = (a: string, b: string): number => (a < b ? -1 : a > b ? 1 : 0);
