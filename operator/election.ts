import type { Logger } from 'pino';
import { hasStatus, type KubeClient, type KubeObject, kubePath } from '../clients/kube.ts';
import { WorkLoop } from '../clients/work-loop.ts';

const LEASE_NAME = 'weir-operator';
const LEASE_SECONDS = 12;
/** A leader that could not renew for this long stops writing, well before another may take over. */
const RENEW_DEADLINE_MS = 8000;
const RENEW_MS = 2000;
const POLL_MS = 1000;
const CALL_TIMEOUT_MS = 3000;

interface Lease extends KubeObject {
  spec?: {
    holderIdentity?: string;
    leaseDurationSeconds?: number;
    acquireTime?: string;
    renewTime?: string;
    leaseTransitions?: number;
  };
}

interface ElectionOptions {
  kube: KubeClient;
  namespace: string;
  identity: string;
  log: Logger;
  /** Starts the leader's work. `leading` must be asked before each write. */
  lead(leading: () => boolean): { stop(): Promise<void> };
}

/** The API server demands six digits of fraction. */
const microTime = () => new Date().toISOString().replace('Z', '000Z');

/** Lets one replica work at a time. Expiry is judged by each one's own clock, so clocks need not agree. */
export class Election {
  /** The Lease has been read, so this replica could take over. */
  informed = false;
  readonly #options: ElectionOptions;
  readonly #loop: WorkLoop;
  #term: { renewedMs: number; work?: { stop(): Promise<void> } } | undefined;
  #seen = { spec: '', sinceMs: 0 };

  constructor(options: ElectionOptions) {
    this.#options = options;
    this.#loop = new WorkLoop('take part in the election', options.log, () => this.#pass());
    this.#loop.request();
  }

  get leading(): boolean {
    return this.#term !== undefined && performance.now() - this.#term.renewedMs < RENEW_DEADLINE_MS;
  }

  /** Hands the Lease back, so that the next leader need not wait for it to expire. */
  async stop(): Promise<void> {
    await this.#loop.stop();
    if (!this.#term) return;
    await this.#endTerm();
    try {
      const lease = await this.#read();
      if (lease?.spec?.holderIdentity === this.#options.identity)
        await this.#call('PUT', LEASE_NAME, { ...lease, spec: { ...lease.spec, holderIdentity: '' } });
    } catch {
      // It expires by itself.
    }
  }

  async #pass(): Promise<void> {
    const { identity, log, lead } = this.#options;
    this.#loop.request(this.#term ? RENEW_MS : POLL_MS);
    if (this.#term && !this.leading) await this.#endTerm();
    const startedMs = performance.now();
    const lease = await this.#read();
    this.informed = true;
    if (!this.#isFree(lease)) return this.#endTerm();
    if (!(await this.#claim(lease))) return;

    if (this.#term) this.#term.renewedMs = startedMs;
    else {
      log.info({ identity }, 'leading');
      const term = { renewedMs: startedMs };
      this.#term = term;
      this.#term.work = lead(() => this.#term === term && this.leading);
    }
  }

  #isFree(lease: Lease | undefined): boolean {
    const spec = JSON.stringify(lease?.spec ?? {});
    const nowMs = performance.now();
    const heldBefore = this.#seen.spec !== '' && this.#seen.spec !== '{}';
    if (lease && spec !== this.#seen.spec) this.#seen = { spec, sinceMs: nowMs };
    const { holderIdentity, leaseDurationSeconds = LEASE_SECONDS } = lease?.spec ?? {};
    const expired = nowMs - this.#seen.sinceMs > leaseDurationSeconds * 1000;
    // The holder of a Lease that was deleted is still at work, and will make it again.
    if (!lease) return this.#term !== undefined || !heldBefore || expired;
    return !holderIdentity || holderIdentity === this.#options.identity || expired;
  }

  /** False if another replica wrote first. */
  async #claim(lease: Lease | undefined): Promise<boolean> {
    const { identity } = this.#options;
    const change = lease?.spec?.holderIdentity !== identity && {
      acquireTime: microTime(),
      leaseTransitions: (lease?.spec?.leaseTransitions ?? -1) + 1,
    };
    const claimed = {
      metadata: lease?.metadata ?? { name: LEASE_NAME },
      spec: {
        ...lease?.spec,
        ...change,
        holderIdentity: identity,
        leaseDurationSeconds: LEASE_SECONDS,
        renewTime: microTime(),
      },
    };
    try {
      await (lease ? this.#call('PUT', LEASE_NAME, claimed) : this.#call('POST', undefined, claimed));
      return true;
    } catch (error) {
      if (hasStatus(error, 409)) return false;
      throw error;
    }
  }

  async #endTerm(): Promise<void> {
    const term = this.#term;
    if (!term) return;
    this.#term = undefined;
    this.#options.log.info('no longer leading');
    await term.work?.stop();
  }

  #read(): Promise<Lease | undefined> {
    return this.#call('GET', LEASE_NAME).catch((error) =>
      hasStatus(error, 404) ? undefined : Promise.reject(error),
    );
  }

  #call(method: string, name: string | undefined, body?: Lease): Promise<Lease> {
    const { kube, namespace } = this.#options;
    const path = kubePath('coordination.k8s.io/v1', 'leases', namespace, name);
    return kube.send<Lease>(method, path, body, AbortSignal.timeout(CALL_TIMEOUT_MS));
  }
}
