import { type FieldPath, formatPath } from '../../crds/schema/parse-fields.ts';
import type { Bifrost } from './bifrost-schema.ts';
import type { Report } from './report.ts';

export type EmptyLists = 'all' | 'none';

const RELEASES = { all: 'v1.4', none: 'v1.5 or later' };

/** What an empty or absent allow-list means: all up to Bifrost v1.4, and none since. */
export class Generation {
  readonly #report: Report;
  readonly #meaning: EmptyLists | undefined;
  /** The field from which the meaning was inferred, if nothing stated it. */
  readonly #sign: FieldPath | undefined;
  readonly #asked: FieldPath[] = [];

  constructor(file: Bifrost, flag: EmptyLists | undefined, report: Report) {
    this.#report = report;
    const stated = file.version && (file.version === 1 ? 'all' : 'none');
    if (stated && flag && stated !== flag)
      report.fault(['version'], `This says that an empty list means ${stated}. Remove it or --empty-lists.`);
    this.#meaning = stated ?? flag;
    if (this.#meaning) return;

    const { older, newer, wildcard } = signsIn(file, report);
    // An old field in a file that has moved on must not open every empty list.
    if (older && (newer || wildcard)) return;
    this.#sign = older ?? newer;
    this.#meaning = this.#sign && (older ? 'all' : 'none');
  }

  /** Call it only where the answer matters. */
  meansAll(path: FieldPath): boolean {
    this.#asked.push(path);
    return this.#meaning === 'all';
  }

  orAll(entries: string[], path: FieldPath): string[] {
    return entries.length === 0 && this.meansAll(path) ? ['*'] : entries;
  }

  conclude(): void {
    if (this.#asked.length === 0) return;
    if (!this.#meaning) {
      const message = [
        'The file does not say which Bifrost it is for, and these lists are empty or absent.',
        `Pass --empty-lists all for ${RELEASES.all}, or --empty-lists none for ${RELEASES.none}.`,
      ].join(' ');
      this.#report.fault([], message);
      for (const path of this.#asked) this.#report.fault(path, 'Empty or absent: all, or none?');
    } else if (this.#sign) {
      const reading = `Read as ${RELEASES[this.#meaning]}, where an empty list means ${this.#meaning}`;
      this.#report.changed(['version'], `${reading}, because of ${formatPath(this.#sign)}.`);
    }
  }
}

/** The first field that only one generation has. */
function signsIn({ client, providers, governance }: Bifrost, report: Report) {
  const keys = Object.values(providers).flatMap((provider) => provider.keys);
  const clouds = keys.flatMap(
    (key) => key.azure_key_config ?? key.bedrock_key_config ?? key.vertex_key_config ?? [],
  );
  const grants = governance.virtual_keys.flatMap((key) => key.provider_configs);
  const first = <T extends object>(objects: T[], ...names: (keyof T & string)[]) => {
    for (const object of objects) {
      const name = names.find((each) => isGiven(object[each]));
      if (name) return report.at(object, name);
    }
    return undefined;
  };
  return {
    older:
      first(grants, 'allowed_keys') ??
      first([client, client.compat], 'enable_litellm_fallbacks') ??
      first(clouds, 'deployments'),
    newer:
      first(grants, 'key_ids') ??
      first(keys, 'aliases', 'ollama_key_config', 'sgl_key_config') ??
      first(governance.virtual_keys, 'allow_all_providers') ??
      first([client.compat], 'convert_text_to_chat', 'convert_chat_to_responses', 'should_drop_params'),
    wildcard: [...keys.map((key) => key.models), ...grants.map((grant) => grant.allowed_models)].some(
      (models) => models.includes('*'),
    ),
  };
}

const isGiven = (given: unknown): boolean =>
  given !== undefined &&
  (typeof given !== 'object' || Array.isArray(given) || Object.keys(given ?? {}).length > 0);
