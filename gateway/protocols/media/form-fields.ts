import { badRequest } from '../../base/errors.ts';
import { JsonNode } from '../../base/json-node.ts';
import { type Form, formPayload, type Part, type Upload } from '../../base/uploads/form.ts';
import type { Payload } from '../../base/uploads/payload.ts';
import type { StateRef } from '../protocol.ts';
import { fileRefs, refuseAmbiguity } from '../request-body.ts';

/** A form's fields are all text. These are read as what JSON would give. */
const NUMBERS = [
  'n',
  'temperature',
  'output_compression',
  'partial_images',
  'frame_count',
  'seed',
  'num_inference_steps',
  'guidance_scale',
];
const BOOLEANS = ['stream', 'enable_safety_checker', 'enable_prompt_expansion', 'use_image_urls'];

const baseOf = (name: string) => name.replace(/\[\d*\]$/, '');

function typed(name: string, text: string): unknown {
  if (NUMBERS.includes(name) && /^-?\d+(\.\d+)?$/.test(text)) return Number(text);
  return BOOLEANS.includes(name) && /^(true|false)$/i.test(text) ? text.toLowerCase() === 'true' : text;
}

/** The text fields as one object, in which `name[]` is a list. `governed` are those that Weir acts on. */
export function formFields(form: Form, governed: readonly string[]): JsonNode {
  const fields = new Map<string, unknown>();
  for (const [name, value] of form) {
    const base = baseOf(name);
    const known = fields.get(base);
    const lookalike = governed.find(
      (field) => name.toLowerCase().split('[')[0] === field && (name !== field || typeof value !== 'string'),
    );
    if (lookalike)
      throw badRequest(`${name.slice(0, 80)}: Send it as one text field, named "${lookalike}".`, lookalike);
    if (typeof value !== 'string') continue;
    if (known !== undefined && governed.includes(name))
      throw badRequest(`${name}: The field appears twice. Send it once.`, name);
    const listed = base !== name || base === 'fallbacks' || known !== undefined;
    fields.set(base, listed ? [...[known ?? []].flat(), value] : typed(name, value));
  }
  const value = Object.fromEntries(fields);
  const root = new JsonNode(value, JSON.stringify(value));
  refuseAmbiguity(root, governed);
  return root;
}

/** The stored files that a form names, in fields such as `images[][file_id]`. */
export const fileRefsIn = (form: readonly Part[]): StateRef[] =>
  form.flatMap(([name, value]) => (/\bfile_id\b/i.test(name) ? fileRefs([value], name.slice(0, 80)) : []));

/** The files under `name` or `name[]`. There is at least one. */
export function filesOf(form: Form, name: string): [Upload, ...Upload[]] {
  const [first, ...others] = form.flatMap(([part, value]) =>
    baseOf(part) === name && typeof value !== 'string' ? [value] : [],
  );
  if (!first) throw badRequest(`${name}: Missing. Attach it as a file.`, name);
  if ([first, ...others].some(({ length }) => length === 0))
    throw badRequest(`${name}: The file is empty.`, name);
  return [first, ...others];
}

export function fileOf(form: Form, name: string): Upload {
  const [file, other] = filesOf(form, name);
  if (other) throw badRequest(`${name}: Attach one file.`, name);
  return file;
}

/** The client's form with `own` first, in place of the parts of those names, and without what is for Weir. */
export function relayedForm(
  form: readonly Part[],
  own: readonly Part[],
  without: readonly string[] = [],
): Payload {
  const replaced = ['fallbacks', 'models', 'provider', ...without, ...own.map(([name]) => baseOf(name))];
  const parts = [...own, ...form.filter(([name]) => !replaced.includes(baseOf(name)))];
  // A server that reads as it goes needs the fields before the files.
  return formPayload(
    parts.toSorted(([, a], [, b]) => Number(typeof a !== 'string') - Number(typeof b !== 'string')),
  );
}
