import { objectName } from '../../crds/schema/fields.ts';
import { Names, slug } from './names.ts';
import type { Report } from './report.ts';
import type { Value } from './schema-parts.ts';

export const ENV_SECRET = 'bifrost-env';

const VARIABLE = /^[A-Za-z_]\w*$/;

type Entry = { text: string } | { variable: string };

export interface SecretManifest {
  name: string;
  data?: Record<string, string>;
  stringData?: Record<string, string>;
}

/**
 * Values that the file spells out are copied into Secrets. Those from the environment are left to a command,
 * because kubectl would store "${NAME}" as it is, and anyone could guess that token.
 */
export class Secrets {
  /** Secrets that Weir makes for minted tokens. */
  readonly reserved = new Set([ENV_SECRET]);
  readonly #names = new Names('secret', objectName, (name) => this.reserved.has(name));
  readonly #variables = new Names('value');
  readonly #secrets = new Map<string, Map<string, Entry>>();
  readonly #local: boolean;
  readonly #report: Report;

  constructor(local: boolean, report: Report) {
    this.#local = local;
    this.#report = report;
  }

  one(value: Value, wantedName: string, key: string): { name: string; key: string } {
    if (value.source === 'text') return { ...this.several({ [key]: value }, wantedName), key };
    const variable = this.#variable(value, wantedName);
    this.#secrets.set(ENV_SECRET, (this.#secrets.get(ENV_SECRET) ?? new Map()).set(variable, { variable }));
    return { name: ENV_SECRET, key: variable };
  }

  /** A Secret of its own, for a login whose entries have fixed names. */
  several(values: Record<string, Value | undefined>, wantedName: string): { name: string } {
    const given = Object.entries(values).flatMap(([key, value]) => (value ? [{ key, value }] : []));
    const spelledOut = given.every(({ value }) => value.source === 'text');
    const name = this.#names.take(spelledOut ? wantedName : `${ENV_SECRET}-${wantedName}`);
    // One command makes the whole Secret, and it may not show a value.
    const copy = this.#local || spelledOut;
    const entries = given.map(({ key, value }): [string, Entry] => [
      key,
      copy && value.source === 'text' ? { text: value.text } : { variable: this.#variable(value, key) },
    ]);
    this.#secrets.set(name, new Map(entries));
    return { name };
  }

  manifests(): SecretManifest[] {
    return [...this.#secrets]
      .filter(([, entries]) => this.#local || variablesOf(entries).length === 0)
      .map(([name, entries]) => {
        const secret: SecretManifest = { name };
        for (const [key, entry] of entries) {
          // Base64, so that kubectl and "weir serve" agree on a value that holds "${".
          if ('text' in entry)
            secret.data = { ...secret.data, [key]: Buffer.from(entry.text).toString('base64') };
          else secret.stringData = { ...secret.stringData, [key]: `\${${entry.variable}}` };
        }
        return secret;
      });
  }

  /** A Secret's entries in base64, with a stand-in for each variable. */
  preview(name: string): Record<string, string> {
    const entries = [...(this.#secrets.get(name) ?? [])].map(([key, entry]) => [
      key,
      Buffer.from('text' in entry ? entry.text : `\${${entry.variable}}`).toString('base64'),
    ]);
    return Object.fromEntries(entries);
  }

  instructions(namespace: string | undefined): string[] {
    const needed = [...this.#secrets]
      .map(([name, entries]) => ({ name, entries: variablesOf(entries) }))
      .filter(({ entries }) => entries.length > 0);
    if (needed.length === 0) return [];
    if (this.#local) {
      const variables = new Set(needed.flatMap(({ entries }) => entries.map(({ variable }) => variable)));
      return [
        'Export these for "weir serve -f", and do not give this output to kubectl:',
        `  ${[...variables].join(' ')}`,
      ];
    }
    const commands = needed.map(({ name, entries }) =>
      [
        `  kubectl create secret generic ${name}${namespace ? ` -n ${namespace}` : ''}`,
        ...entries.map(({ key, variable }) => `    --from-literal=${key}="\${${variable}:?}"`),
      ].join(' \\\n'),
    );
    return [
      "Run this with Bifrost's environment, or import with --local to serve without a cluster:",
      ...commands,
    ];
  }

  #variable(value: Value, hint: string): string {
    if (value.source === 'env' && VARIABLE.test(value.text)) return value.text;
    const variable = `BIFROST_${this.#variables.take(slug(hint)).toUpperCase().replaceAll('-', '_')}`;
    const reason = {
      env: "A shell cannot read this variable's name.",
      vault: 'Weir reads no vault.',
      text: 'It shares a Secret with values from the environment.',
    }[value.source];
    this.#report.changed(this.#report.at(value), `${reason} Export its value as ${variable}.`);
    return variable;
  }
}

const variablesOf = (entries: Map<string, Entry>) =>
  [...entries].flatMap(([key, entry]) => ('variable' in entry ? [{ key, variable: entry.variable }] : []));
