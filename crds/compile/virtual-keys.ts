import { hash } from 'node:crypto';
import { hashToken, type MintedToken } from '../minted-token.ts';
import { qualifiedName } from '../resource.ts';
import type { Kind } from '../schema/kinds.ts';
import type { FieldPath } from '../schema/parse-fields.ts';
import type { Grant, ToolGrant, VirtualKeySpec } from '../schema/virtual-key.ts';
import type { KeySelector, TokenEntry, VirtualKeyEntry } from '../snapshot.ts';
import { isSnapshotName } from '../snapshot-objects.ts';
import { type Candidate, type Context, CUSTOMER_LABEL, compareText, TEAM_LABEL } from './context.ts';
import type { Providers } from './providers.ts';

type Key = Candidate<'VirtualKey'>;

interface Claim {
  key: Key;
  token: TokenEntry;
}

/** One edit recompiles every key. Entries that stay the same objects also cost nothing to publish. */
const soundEntries = new WeakMap<
  Key['resource'],
  { outline: string; tenant: Key['tenant']; entry: VirtualKeyEntry }
>();
const mintedEntries = new WeakMap<Key['resource'], MintedToken & { entries: TokenEntry[] }>();

/** The VirtualKeys with their tokens, and the checks on references to them. */
export class VirtualKeys {
  readonly entries: VirtualKeyEntry[] = [];
  readonly tokens: TokenEntry[];
  /** Accepted keys that bring no token. */
  readonly toMint: { resource: Key['resource']; spec: VirtualKeySpec }[] = [];
  readonly #declared = new Set<string>();

  constructor(context: Context, providers: Providers) {
    const claims: Claim[] = [];
    const outline = hash('sha256', providers.outline);
    for (const key of context.candidates('VirtualKey')) {
      if (key.permitted) this.#declared.add(qualifiedName(key));
      const { spec } = key;
      if (!spec) continue;
      const entry = compileKey(key, spec, providers, outline);
      if (!entry) continue;
      if (!spec.secretRef) this.toMint.push({ resource: key.resource, spec });
      this.entries.push(entry);
      for (const token of tokensOf(key, spec, context)) claims.push({ key, token });
    }
    this.tokens = awardTokens(claims, context.input.previous?.secrets.tokens ?? []);
  }

  /** The keys that a Budget's target or a rule's scope chooses. A tenant's never leave its namespace. */
  selector(user: Candidate<Kind>, fields: Omit<KeySelector, 'namespace'>, path: FieldPath): KeySelector {
    const { team, customer, virtualKey: ref } = fields;
    const virtualKey = ref === undefined || ref.includes('/') ? ref : `${user.namespace}/${ref}`;
    const where = [...path, 'virtualKey'];
    if (virtualKey !== undefined && user.tenant && !virtualKey.startsWith(`${user.namespace}/`)) {
      user.reject('WrongNamespace', where, 'A tenant can name only the keys in its own namespace.');
    } else if (virtualKey !== undefined && !this.#declared.has(virtualKey)) {
      user.unresolved(
        'VirtualKeyNotFound',
        where,
        `VirtualKey "${ref}" not found. Create it or fix the name.`,
      );
    }
    return { namespace: user.tenant && user.namespace, virtualKey, team, customer };
  }
}

function compileKey(key: Key, spec: VirtualKeySpec, providers: Providers, outline: string) {
  const { tenant, verdict } = key;
  const known = soundEntries.get(key.resource);
  if (
    known?.outline === outline &&
    known.tenant?.team === tenant?.team &&
    known.tenant?.customer === tenant?.customer
  ) {
    return known.entry;
  }
  if (isSnapshotName(key.name))
    key.reject(
      'ReservedName',
      ['metadata', 'name'],
      'Weir keeps its snapshot under this name. Choose another.',
    );
  const grants = compileGrants(key, 'providers', spec.providers, providers);
  const toolGrants = spec.mcp && compileGrants(key, 'mcp', spec.mcp, providers);
  if (!key.valid) return undefined;
  const entry = keyEntry(key, spec, grants, toolGrants);
  if (verdict.unresolved.length + verdict.notes.length === 0)
    soundEntries.set(key.resource, { outline, tenant, entry });
  return entry;
}

function keyEntry(
  key: Key,
  spec: VirtualKeySpec,
  grants: Grant[],
  toolGrants: ToolGrant[] | undefined,
): VirtualKeyEntry {
  const owner = key.tenant ?? spec;
  for (const [field, label] of [
    ['team', TEAM_LABEL],
    ['customer', CUSTOMER_LABEL],
  ] as const) {
    if (spec[field] === undefined || spec[field] === owner[field]) continue;
    const message = `Ignored: a tenant's key takes its ${field} from the namespace's ${label} label.`;
    key.verdict.notes.push({ path: ['spec', field], message });
  }
  return {
    namespace: key.namespace,
    name: key.name,
    tenant: key.tenant && true,
    team: owner.team,
    customer: owner.customer,
    active: spec.active,
    expiresAtMs: spec.expiresAt === undefined ? undefined : Date.parse(spec.expiresAt),
    requiredHeaders: spec.requiredHeaders?.map((name) => name.toLowerCase()),
    billing: spec.billing,
    grants,
    toolGrants,
    cacheGroup: spec.cacheGroup,
  };
}

function compileGrants<G extends Grant | ToolGrant>(
  key: Key,
  field: 'providers' | 'mcp',
  grants: G[],
  providers: Providers,
): G[] {
  const serving = field === 'mcp' ? 'tools' : 'models';
  return grants.flatMap((grant, index) => {
    const path = ['spec', field, index];
    if ('tools' in grant) key.checkModels([...path, 'tools'], grant.tools);
    else {
      key.checkModels([...path, 'models'], grant.models);
      key.checkModels([...path, 'blockedModels'], grant.blockedModels);
    }
    if (grant.name === '*') {
      return providers
        .usableBy(key, serving)
        .filter((name) => !grants.some((listed) => listed.name === name))
        .map((name) => ({ ...grant, name }));
    }
    if (!providers.resolve(key, grant.name, [...path, 'name'], serving)) return [];
    for (const [keyIndex, name] of grant.keys.entries()) {
      if (name !== '*') providers.resolveKey(key, grant.name, name, [...path, 'keys', keyIndex]);
    }
    return [grant];
  });
}

function tokensOf(key: Key, spec: VirtualKeySpec, context: Context): TokenEntry[] {
  const virtualKey = qualifiedName(key);
  if (spec.secretRef) {
    const token = key.readSecret(spec.secretRef);
    return token === undefined ? [] : [{ hash: hashToken(token), virtualKey }];
  }
  const minted = context.input.mintedToken(key.resource);
  if ('reason' in minted) {
    key.verdict.unresolved.push(minted);
    return [];
  }
  if (minted.problem) key.verdict.unresolved.push(minted.problem);
  const { token, history } = minted;
  const known = mintedEntries.get(key.resource);
  if (known?.token === token && known.history === history) return known.entries;
  const entries = [
    { hash: hashToken(token), virtualKey },
    ...history.retired.map(({ hash, expiresAtMs }) => ({ hash, virtualKey, expiresAtMs })),
  ];
  mintedEntries.set(key.resource, { token, history, entries });
  return entries;
}

/**
 * A token belongs to one key. The key that gateways know it by keeps it, because age alone would let an
 * old key take over a younger one's token. Between newcomers the platform's key wins, then the older.
 */
function awardTokens(claims: Claim[], served: readonly TokenEntry[]): TokenEntry[] {
  let holders: Map<string, string> | undefined;
  const rank = ({ key, token }: Claim) => {
    holders ??= new Map(served.map(({ hash, virtualKey }) => [hash, virtualKey]));
    return holders.get(token.hash) === token.virtualKey ? 0 : key.tenant ? 2 : 1;
  };
  const createdAt = ({ key }: Claim) => key.resource.metadata.creationTimestamp ?? '';

  const winners = new Map<string, Claim>();
  for (const claim of claims) {
    const rival = winners.get(claim.token.hash);
    const wins = !rival || (rank(claim) - rank(rival) || compareText(createdAt(claim), createdAt(rival))) < 0;
    if (wins) winners.set(claim.token.hash, claim);
  }
  if (winners.size === claims.length) return claims.map(({ token }) => token);
  return claims.flatMap((claim) => {
    if (winners.get(claim.token.hash) === claim) return [claim.token];
    if (claim.token.expiresAtMs === undefined) {
      const message = 'Another VirtualKey already has this token. Give this one a token of its own.';
      claim.key.unresolved('TokenInUse', ['spec', 'secretRef'], message);
    }
    return [];
  });
}
