import { hash } from 'node:crypto';
import { FairMap } from '../../base/fair-map.ts';
import type { Model, ProviderKey } from '../../providers/provider.ts';
import { HealthRecord, SharedRecord } from './health-record.ts';
import type { Workload } from './workload.ts';

const MAX_RECORDS = 20_000;
/** A longer name is kept as a digest, since callers choose it. */
const MAX_NAME_LENGTH = 100;

/** One provider key's health for one request. It is used only while both records allow it. */
export interface Health {
  /** All that this caller's calls have shown. Only this caller goes by it. */
  own: HealthRecord;
  shared: SharedRecord;
}

/** A record, with what it is about. */
export interface FiledRecord<R extends HealthRecord = HealthRecord> {
  record: R;
  /** The provider key's. */
  identity: string;
  model: string;
  operation: string;
  isFree: boolean;
}

/**
 * What this pod has seen of each provider key. It is kept by model, operation and the caller's extras, as
 * providers' rate limits, permissions and speeds are.
 */
export class KeyHealth {
  readonly #own = new FairMap<FiledRecord>(MAX_RECORDS);
  readonly #shared = new FairMap<FiledRecord<SharedRecord>>(MAX_RECORDS);
  readonly #accounts = new FairMap<HealthRecord>(MAX_RECORDS);

  of({ identity }: ProviderKey, { upstream }: Pick<Model, 'upstream'>, workload: Workload): Health {
    const { caller, operation, extras, isFree } = workload;
    const model = upstream.length > MAX_NAME_LENGTH ? hash('sha256', upstream, 'base64url') : upstream;
    const accountId = `${identity} ${operation} ${extras}`;
    const id = `${accountId} ${model}`;
    const account = (name: string) => this.#accounts.obtain(name, caller, () => new HealthRecord());
    const filed = <R extends HealthRecord>(record: R) => ({ record, identity, model, operation, isFree });
    return {
      own: this.#own.obtain(`${caller} ${id}`, caller, () =>
        filed(new HealthRecord(account(`${caller} ${accountId}`))),
      ).record,
      shared: this.#shared.obtain(id, caller, () => filed(new SharedRecord(account(accountId)))).record,
    };
  }

  all(): { own: FiledRecord[]; shared: FiledRecord[] } {
    return { own: [...this.#own.values()], shared: [...this.#shared.values()] };
  }
}
