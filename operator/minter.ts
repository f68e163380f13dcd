import type { Logger } from 'pino';
import { hasStatus, type KubeClient, type KubeObject, kubePath } from '../clients/kube.ts';
import { WorkLoop } from '../clients/work-loop.ts';
import { parseSpec } from '../crds/compile/context.ts';
import { type MintedToken, nextRotationMs, planToken } from '../crds/minted-token.ts';
import { type Problem, type Reason, resourceId } from '../crds/resource.ts';
import type { VirtualKeySpec } from '../crds/schema/virtual-key.ts';
import type { ClusterCache, ClusterResource } from './cluster-cache.ts';
import { inParallel } from './in-parallel.ts';
import { isOwnedBy, keySecretUpdate, readKeySecret } from './key-secret.ts';

const WRITES_PER_PASS = 100;
const RETRY_MS = 5000;
/** Also keeps the wait for a far-off rotation within what a timer can hold. */
const MAX_SLEEP_MS = 3_600_000;

export interface KeyToMint {
  resource: ClusterResource;
  spec: VirtualKeySpec;
}

interface MinterOptions {
  kube: KubeClient;
  cache: ClusterCache;
  gatewayUrl: string;
  log: Logger;
  /** A key's status should be worked out again. */
  onOutcome(): void;
}

/** Mints and rotates tokens. It runs apart from publishing, so a thousand new keys delay no revocation. */
export class Minter {
  /** More keys are waiting than one pass takes. */
  backlogged = false;
  readonly #options: MinterOptions;
  readonly #loop: WorkLoop;
  readonly #failures = new WeakMap<ClusterResource, { retryAtMs: number; problem?: Problem }>();
  /** Secrets that were found right for a key, and until when. */
  readonly #checked = new WeakMap<KubeObject, { resource: ClusterResource; untilMs: number }>();
  #keys: readonly KeyToMint[] = [];

  constructor(options: MinterOptions) {
    this.#options = options;
    this.#loop = new WorkLoop('mint tokens', options.log, () => this.#pass());
  }

  follow(keys: readonly KeyToMint[]): void {
    this.#keys = keys;
    this.#loop.request();
  }

  tokenOf(key: ClusterResource): MintedToken | Problem {
    const secret = this.#secretOf(key);
    if (secret && !isOwnedBy(secret, key)) return notOwned(key);
    const { token, history } = readKeySecret(secret);
    const failure = this.#failures.get(key)?.problem;
    if (token)
      return { token, history: history ?? { version: 1, mintedAtMs: 0, retired: [] }, problem: failure };
    return failure ?? problem('TokenPending', 'Its token is being minted.');
  }

  stop(): Promise<void> {
    return this.#loop.stop();
  }

  async #pass(): Promise<void> {
    const { cache, gatewayUrl } = this.#options;
    const nowMs = Date.now();
    const writes: { resource: ClusterResource; secret: KubeObject }[] = [];
    let wakeAtMs = nowMs + MAX_SLEEP_MS;
    for (const { resource, spec } of this.#keys) {
      const existing = this.#secretOf(resource);
      if (
        cache.resources.get(resourceId(resource)) !== resource ||
        (existing && !isOwnedBy(existing, resource))
      )
        continue;
      const checked = existing && this.#checked.get(existing);
      let dueMs =
        this.#failures.get(resource)?.retryAtMs ?? (checked?.resource === resource ? checked.untilMs : 0);
      if (dueMs <= nowMs && writes.length < WRITES_PER_PASS) {
        const minted = planToken({ metadata: resource.metadata, spec }, readKeySecret(existing), nowMs);
        const secret = keySecretUpdate(resource, existing, minted, gatewayUrl);
        if (secret) writes.push({ resource, secret });
        else if (existing) {
          dueMs = nextRotationMs(spec, minted.history);
          this.#checked.set(existing, { resource, untilMs: dueMs });
          if (this.#failures.delete(resource)) this.#options.onOutcome();
        }
      }
      wakeAtMs = Math.min(wakeAtMs, dueMs);
    }
    this.backlogged = writes.length === WRITES_PER_PASS;
    this.#loop.request(wakeAtMs - nowMs);
    await inParallel(writes, ({ resource, secret }) => this.#write(resource, secret));
    await inParallel(this.#abandonedSecrets(), (secret) => this.#delete(secret));
  }

  async #write(key: ClusterResource, secret: KubeObject): Promise<void> {
    const { kube, cache, log, onOutcome } = this.#options;
    const { namespace, name, resourceVersion } = secret.metadata;
    try {
      // Neither a create nor a versioned update can overwrite a Secret that we have not seen.
      const path = kubePath('v1', 'secrets', namespace, resourceVersion ? name : undefined);
      cache.secrets.remember(await kube.send(resourceVersion ? 'PUT' : 'POST', path, secret));
      this.#failures.delete(key);
      log.info({ namespace, name }, 'wrote the Secret of a VirtualKey');
    } catch (error) {
      const conflict = hasStatus(error, 409);
      if (conflict && resourceVersion) {
        // Our copy is behind, and the watch will bring the new one.
        this.#failures.set(key, { retryAtMs: Date.now() + 200 });
        return;
      }
      // An admission webhook may quote the object that it refuses.
      const token = readKeySecret(secret).token ?? '';
      const cause = (error as Error).message
        .replaceAll(token, '[redacted]')
        .replaceAll(secret.data?.token ?? '', '[redacted]');
      const found = conflict
        ? notOwned(key)
        : problem('MintFailed', `Secret "${name}" could not be written: ${cause}`);
      if (!conflict && found.message !== this.#failures.get(key)?.problem?.message)
        log.warn({ cause }, 'could not mint a token');
      this.#failures.set(key, {
        retryAtMs: Date.now() + RETRY_MS,
        problem: found,
      });
      onOutcome();
    }
  }

  /** A key that now brings its token leaves a dead one behind, which would come back to life if it stopped. */
  #abandonedSecrets(): KubeObject[] {
    return [...this.#options.cache.resources.values()].flatMap((resource) => {
      const parsed = resource.kind === 'VirtualKey' ? parseSpec(resource, resource.kind) : undefined;
      const brought = parsed?.ok ? parsed.value.secretRef : undefined;
      const secret =
        brought && brought.name !== resource.metadata.name ? this.#secretOf(resource) : undefined;
      return secret && isOwnedBy(secret, resource) && !secret.metadata.deletionTimestamp ? [secret] : [];
    });
  }

  async #delete({ metadata: { namespace, name, uid } }: KubeObject): Promise<void> {
    await this.#options.kube
      .send('DELETE', kubePath('v1', 'secrets', namespace, name), { preconditions: { uid } })
      .catch((error) => {
        if (!hasStatus(error, 404, 409)) throw error;
      });
  }

  #secretOf({ metadata }: ClusterResource): KubeObject | undefined {
    return this.#options.cache.secrets.get(metadata.namespace, metadata.name);
  }
}

const problem = (reason: Reason, message: string): Problem => ({ reason, path: [], message });

const notOwned = ({ metadata: { name } }: ClusterResource) =>
  problem(
    'SecretNotOwned',
    `Secret "${name}" exists and is not this key's, so no token is minted. Rename the key, delete the Secret, or name it in spec.secretRef.`,
  );
