import { z } from 'zod';
import { isObject } from '../../gateway/base/json-text.ts';

/** A field that Bifrost takes as text, as `env.NAME` or as `vault.path`. */
export class Value {
  readonly source: 'text' | 'env' | 'vault';
  /** The text itself, or the variable's name. */
  readonly text: string;

  constructor(written: string) {
    this.source = written.startsWith('env.') ? 'env' : written.startsWith('vault.') ? 'vault' : 'text';
    this.text = (this.source === 'env' ? written.slice('env.'.length) : written).trim();
  }
}

/** Reads as Go does: names in any case, and null for absent. Bifrost also writes "" for absent. */
export function fields<S extends z.ZodRawShape>(shape: S) {
  const tidy = (input: unknown) =>
    isObject(input)
      ? Object.fromEntries(
          Object.entries(input)
            .filter(([, given]) => given !== null && given !== '')
            .map(([name, given]) => [name.toLowerCase(), given]),
        )
      : input;
  return z.preprocess(tidy, z.object(shape));
}

export const list = <S extends z.ZodType>(item: S) => z.array(item).default([]);
export const mapOf = <S extends z.ZodType>(item: S) => z.record(z.string(), item).default({});

export const text = z.string().optional();
export const flag = z.boolean().optional();
export const count = z.int().min(0).optional();
export const amount = z.number().min(0).optional();
export const names = list(z.string());
export const id = z.union([z.string(), z.int().transform(String)], 'Write an id, as text.');

/** A number in the field's own unit, or a Go duration. */
export const span = z
  .union([z.number().min(0), z.string()], 'Write a number, or a duration such as "30s".')
  .optional();

// The form in which Bifrost's API and exports give such a field.
const spelledOut = fields({ value: text, type: text, ref: text, env_var: text, vault_var: text }).transform(
  ({ value, type, ref, env_var, vault_var }) => {
    const variable = type === 'env' ? (ref ?? env_var) : env_var;
    if (variable) return `env.${variable.replace(/^env\./, '')}`;
    return type === 'vault' || vault_var ? 'vault.' : (ref ?? value ?? '');
  },
);

export const value = z
  .union([z.string(), spelledOut], 'Write text, or "env.NAME".')
  .transform((written) => (written.trim() ? new Value(written) : undefined))
  .optional();
