import { WorkLoop } from '../../../clients/work-loop.ts';
import { asObject, asText, type JsonObject, parseJson } from '../../base/json-text.ts';
import type { Config } from '../../config/config.ts';
import type { Observability } from '../../observe/observability.ts';
import { type AskProvider, providerAsker } from '../../providers/ask-provider.ts';
import type { Services } from '../../request/services.ts';
import { rememberOwner } from '../../request/settle/remember-state.ts';
import { readCollection, removeRecord } from '../../stores/record-store.ts';
import type { StoredObject, StoredObjectKind } from '../../stores/stored-object.ts';
import { billFor, billOf, isMissing } from './bill.ts';
import { hasEnded, JOB_COLLECTION, type Job, type JobBill } from './job.ts';
import { jobEntry } from './job-entry.ts';

/** Each look extends a job's hold by this, so the hold outlasts an outage of every gateway. */
const HOLD_LIFETIME_MS = 3_600_000;
/** Providers give a batch a day, and Groq up to a week. */
const GIVE_UP_MS = 8 * 86_400_000;
/** A provider's replicas may not all know a new job at once. */
const NEW_JOB_MS = 60_000;
const AT_ONCE = 8;
const PATHS = { file: '/files', batch: '/batches', video: '/videos' };

/** Charges batches and videos when they end, whether or not a client asks. The gateways take turns. */
export class JobWatcher {
  readonly #services: Services;
  readonly #observability: Observability;
  #config: Config | undefined;
  readonly #loop: WorkLoop;
  readonly #stop = new AbortController();
  readonly #checking = new Map<string, Promise<void>>();

  constructor(services: Services, observability: Observability) {
    this.#services = services;
    this.#observability = observability;
    this.#loop = new WorkLoop('look after batches and videos', services.log, () => this.#sweep());
  }

  /** The first configuration starts the polling. */
  use(config: Config): void {
    const first = !this.#config;
    this.#config = config;
    if (first) this.#loop.request();
  }

  async stop(): Promise<void> {
    this.#stop.abort();
    await Promise.all([this.#loop.stop(), ...this.#checking.values()]);
  }

  add(job: Job): Promise<void> {
    return this.#services.records.put(JOB_COLLECTION, job.id, JSON.stringify(job), { share: job.virtualKey });
  }

  /** If this fails, the next look does it. */
  extend(job: Job): Promise<void> {
    return this.#services.ledger.extend(job, HOLD_LIFETIME_MS).catch(() => {});
  }

  /** A client has seen this. If it has ended, its hold need not wait for the next look. */
  noticed(kind: StoredObjectKind, { job, object }: StoredObject): void {
    if (kind === 'file' || !job || !hasEnded(object)) return;
    this.#services.records.get(JOB_COLLECTION, [job]).then(
      ([text]) => (text ? this.#check(JSON.parse(text)) : undefined),
      () => {},
    );
  }

  async #sweep(): Promise<void> {
    const { records, settings } = this.#services;
    const { pollInterval } = settings.jobs;
    this.#loop.request(pollInterval);
    if (!(await records.claim(JOB_COLLECTION, Math.ceil(pollInterval * 0.9)).catch(() => false))) return;
    const jobs: Job[] = [];
    for await (const { text } of readCollection(records, JOB_COLLECTION)) jobs.push(JSON.parse(text));
    // Holds first: a slow provider must not let another's lapse.
    for (const job of jobs) await this.extend(job);
    const waiting = jobs.values();
    const work = async () => {
      for (const job of waiting) if (!this.#stop.signal.aborted) await this.#check(job);
    };
    await Promise.all(Array.from({ length: AT_ONCE }, work));
  }

  #check(job: Job): Promise<void> {
    const running =
      this.#checking.get(job.id) ??
      this.#look(job)
        .catch(({ message: cause }) => {
          if (!this.#stop.signal.aborted)
            this.#services.log.warn(
              { requestId: job.requestId, cause },
              `could not check a ${job.kind}; retrying`,
            );
        })
        .finally(() => this.#checking.delete(job.id));
    this.#checking.set(job.id, running);
    return running;
  }

  async #look(job: Job): Promise<void> {
    const ageMs = this.#services.now() - job.startedMs;
    if (ageMs > GIVE_UP_MS) return this.#settle(job, billOf(job, job.assumed, true), 'unknown');
    const provider = this.#config?.providers.get(job.provider);
    const key = provider?.keys.find(({ name }) => name === job.key);
    if (!provider || !key) throw new Error(`ProviderKey "${job.key}" is gone.`);
    const ask = providerAsker(this.#services, {
      provider,
      key,
      model: provider.model(job.model),
      signal: this.#stop.signal,
    });

    const object = await this.#refresh(job, job.kind, job.objectId, ask);
    if (!object) {
      // Deleting a finished video before the next look must not make it free.
      const [kept] = await this.#services.storedObjects.find(job.virtualKey, job.kind, [job.objectId]);
      if (!kept || ageMs > NEW_JOB_MS) await this.#settle(job, billOf(job, job.assumed, true), 'deleted');
      return;
    }
    if (!hasEnded(object)) return;
    for (const id of [object.output_file_id, object.error_file_id].map(asText))
      if (id) await this.#refresh(job, 'file', id, ask);
    await this.#settle(job, await billFor(job, object, ask), asText(object.status));
  }

  /** Undefined if the provider no longer has it. */
  async #refresh(
    job: Job,
    kind: StoredObjectKind,
    id: string,
    ask: AskProvider,
  ): Promise<JsonObject | undefined> {
    const { storedObjects } = this.#services;
    const answer = await ask({
      method: 'GET',
      path: `${PATHS[kind]}/${encodeURIComponent(id)}`,
      body: '',
    }).catch((error) => (isMissing(error) ? undefined : Promise.reject(error)));
    if (!answer) return undefined;
    const object = asObject(parseJson(answer.body.toString()));
    if (object.id !== id) throw new Error(`The provider did not describe "${id}".`);
    const { provider, key, model } = job;
    await storedObjects.apply(
      job.virtualKey,
      { kind, id, object, isRefresh: true },
      kind === 'file' ? { provider, key, model: '' } : { provider, key, model, job: job.id },
    );
    await rememberOwner(this.#services, [{ kind, id }], { virtualKey: job.virtualKey, provider, key, model });
    return object;
  }

  async #settle(job: Job, bill: JobBill, outcome: string): Promise<void> {
    const { nanoUsd, inputTokens, outputTokens, estimated } = bill;
    const { ledger, records, log, features } = this.#services;
    const { logSink, metrics } = this.#observability;
    await ledger.settleDurable(job, { nanoUsd, tokens: inputTokens + outputTokens });
    features.onLateCharge?.({
      jobId: job.id,
      virtualKey: job.virtualKey,
      team: job.team,
      customer: job.customer,
      user: job.user,
      provider: job.provider,
      model: this.#config?.providers.get(job.provider)?.model(job.model).upstream ?? job.model,
      counterIds: job.lines.map(({ counter }) => counter),
      nanoUsd,
      inputTokens,
      outputTokens,
      estimated,
      unpriced: !job.price,
    });
    await features.onCharge?.({
      virtualKey: job.virtualKey,
      billing: job.billing,
      inferenceId: job.id,
      costNanoUsd: nanoUsd,
    });
    await removeRecord(records, JOB_COLLECTION, job.id);
    if (!(await records.claim(`job:${job.id}`, HOLD_LIFETIME_MS))) return;
    const entry = jobEntry(job, bill);
    logSink.add('create', entry);
    metrics.countCharge(entry);
    const { requestId, kind: type, virtualKey, team, customer, user, provider, model } = job;
    const flags = { estimated: estimated || undefined, unpriced: !job.price || undefined };
    log.info(
      {
        requestId,
        type,
        outcome,
        virtualKey,
        team,
        customer,
        user,
        provider,
        model,
        inputTokens,
        outputTokens,
        costNanoUsd: nanoUsd,
        ...flags,
      },
      'job charged',
    );
  }
}
