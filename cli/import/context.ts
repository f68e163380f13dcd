import type { z } from 'zod';
import { modelPatternError } from '../../crds/model-list.ts';
import { modelName } from '../../crds/schema/fields.ts';
import type { KINDS, Kind } from '../../crds/schema/kinds.ts';
import type { FieldPath } from '../../crds/schema/parse-fields.ts';
import type { Bifrost } from './bifrost-schema.ts';
import { type EmptyLists, Generation } from './generation.ts';
import { Published } from './published.ts';
import type { Report } from './report.ts';
import { Secrets } from './secrets.ts';

export type Spec<K extends Kind> = z.input<(typeof KINDS)[K]['spec']>;

export interface Imported {
  kind: Kind;
  name: string;
  spec: unknown;
  description?: string;
  /** What it was made from. */
  path: FieldPath;
}

export interface Choices {
  emptyLists?: EmptyLists;
  publish?: string[];
  allowWider?: boolean;
  local?: boolean;
}

/** What every part of one import shares. */
export class Context {
  readonly resources: Imported[] = [];
  readonly file: Bifrost;
  readonly report: Report;
  readonly generation: Generation;
  readonly published: Published;
  readonly secrets: Secrets;
  readonly #allowWider: boolean;

  constructor(file: Bifrost, report: Report, choices: Choices, env: NodeJS.ProcessEnv) {
    this.file = file;
    this.report = report;
    this.generation = new Generation(file, choices.emptyLists, report);
    this.published = new Published(choices.publish ?? [], env, report);
    this.secrets = new Secrets(choices.local ?? false, report);
    this.#allowWider = choices.allowWider ?? false;
  }

  add<K extends Kind>(
    kind: K,
    name: string,
    spec: Spec<K>,
    from: object,
    words: (string | undefined)[] = [],
  ) {
    const description = words.filter((text) => text && text !== name && !this.report.holdsSecret(text));
    this.resources.push({
      kind,
      name,
      spec,
      description: description.join(': ') || undefined,
      path: this.report.at(from),
    });
  }

  /** A restriction that Weir cannot keep. Whether to go on without it is the user's choice, and the default is no. */
  mayWiden(path: FieldPath, reason: string, otherwise: string): boolean {
    const outcome = this.#allowWider
      ? ''
      : ` ${otherwise} Pass --allow-wider to go without this restriction.`;
    this.report.lost(path, reason + outcome);
    return this.#allowWider;
  }

  /** The first of these that is safe to show as a name. Some files use a token as its own id. */
  label(...candidates: (string | undefined)[]): string {
    return (
      candidates.find((text) => text && !text.startsWith('sk-bf-') && !this.report.holdsSecret(text)) ?? ''
    );
  }

  /** Ids are how the file's parts find each other, so a repeated one leaves its meaning open. */
  byId<T extends { id?: string }>(items: T[]): Map<string | undefined, T> {
    const index = new Map<string | undefined, T>();
    for (const item of items) {
      if (item.id === undefined) continue;
      if (index.has(item.id)) this.report.fault(this.report.at(item, 'id'), 'This id is in use. Change one.');
      else index.set(item.id, item);
    }
    return index;
  }

  /** An entry that Weir cannot hold is left out, which only narrows the list. */
  allowList(entries: string[], path: FieldPath, rule: z.ZodType = modelName): string[] {
    if (entries.includes('*') && entries.some((entry) => entry !== '*'))
      this.report.fault(path, 'Bifrost refuses "*" beside other entries. Remove one or the other.');
    const usable = entries.filter((entry, index) => {
      const problem = entryProblem(entry, rule);
      if (problem) this.report.lost([...path, index], problem);
      return !problem;
    });
    return [...new Set(usable)];
  }

  /** Here, leaving an entry out would widen access. */
  blockList(entries: string[], path: FieldPath): string[] {
    const usable = entries.filter((entry, index) => {
      const problem = entryProblem(entry, modelName);
      if (problem) this.report.fault([...path, index], problem);
      return !problem;
    });
    return [...new Set(usable)];
  }
}

function entryProblem(entry: string, rule: z.ZodType): string | undefined {
  if (!rule.safeParse(entry).success) return 'Weir takes only names in ASCII, without spaces.';
  return modelPatternError(entry) && 'Write a shorter or a valid RE2 pattern after "regex:".';
}
