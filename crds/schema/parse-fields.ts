import { z } from 'zod';
import { didYouMean } from '../suggest.ts';

export type FieldPath = readonly (string | number)[];

export interface FieldProblem {
  path: FieldPath;
  message: string;
}

export type Parsed<T> = { ok: true; value: T } | { ok: false; problems: FieldProblem[] };

export function formatPath(path: FieldPath): string {
  return path
    .map((step, index) => (typeof step === 'number' ? `[${step}]` : index ? `.${step}` : step))
    .join('');
}

export const formatProblem = ({ path, message }: FieldProblem): string =>
  path.length > 0 ? `${formatPath(path)}: ${message}` : message;

/** Parses, and words each fault as what to write instead. Messages never repeat a free-form value. */
export function parseFields<S extends z.ZodType>(
  schema: S,
  input: unknown,
  base: FieldPath = [],
): Parsed<z.output<S>> {
  const result = schema.safeParse(input, { error: wordIssue });
  if (result.success) return { ok: true, value: result.data };
  const problems = result.error.issues.flatMap((issue): FieldProblem[] => {
    const path = [...base, ...(issue.path as FieldPath)];
    if (issue.code !== 'unrecognized_keys') return [{ path, message: issue.message }];
    const known = issue.message.split(', ');
    return issue.keys.map((key) => ({
      path: [...path, key],
      message: `Unknown field.${didYouMean(key, known) || ` The fields here are ${issue.message}.`}`,
    }));
  });
  return { ok: false, problems };
}

const TYPE_WORDS: Record<string, string> = {
  string: 'text, in quotes if it looks like a number or a boolean',
  number: 'a number, without quotes or units',
  int: 'a whole number',
  boolean: 'true or false',
  array: 'a list, such as [a, b]',
  object: 'a mapping of fields',
  record: 'a mapping',
};

function wordIssue(issue: z.core.$ZodRawIssue): string | undefined {
  const schema = issue.inst instanceof z.ZodType ? issue.inst : undefined;
  switch (issue.code) {
    case 'unrecognized_keys':
      // Carries the known fields to parseFields, which words one problem per unknown key.
      return schema instanceof z.ZodObject ? Object.keys(schema.shape).join(', ') : undefined;
    case 'invalid_type': {
      const expected = `Write ${TYPE_WORDS[issue.expected] ?? issue.expected}.`;
      return issue.input === undefined ? `Missing. ${schema?.description ?? expected}` : expected;
    }
    case 'invalid_value': {
      const values = issue.values.map(String);
      const start = issue.input === undefined ? 'Missing. ' : '';
      const hint = typeof issue.input === 'string' ? didYouMean(issue.input, values) : '';
      return `${start}Write ${values.length > 1 ? 'one of ' : ''}${values.join(', ')}.${hint}`;
    }
    case 'too_small':
      return `Write at least ${issue.minimum}${sizeUnit(issue.origin, issue.minimum)}.`;
    case 'too_big':
      return `Write at most ${issue.maximum}${sizeUnit(issue.origin, issue.maximum)}.`;
    default:
      return undefined;
  }
}

function sizeUnit(origin: string, size: number | bigint): string {
  const unit = origin === 'array' ? ' item' : origin === 'string' ? ' character' : '';
  return unit && size !== 1 ? `${unit}s` : unit;
}
