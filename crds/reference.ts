import { z } from 'zod';
import { alignedTable } from './markdown.ts';
import { API_VERSION, KIND_NAMES, KINDS, type Kind } from './schema/kinds.ts';
import { commonStatus } from './schema/status.ts';

export const REFERENCE_PAGE = new URL('../docs/reference.md', import.meta.url);

interface Schema {
  type?: string;
  format?: string;
  description?: string;
  default?: unknown;
  enum?: string[];
  minimum?: number;
  maximum?: number;
  maxItems?: number;
  maxProperties?: number;
  required?: string[];
  properties?: Record<string, Schema>;
  items?: Schema;
}

/** Longer ones do not fit a table, and have a page of their own. */
const MAX_LISTED_VALUES = 10;
/** Beyond this, a bound only keeps the number exact. */
const LARGEST_SHOWN = 1e9;

/** The resource reference, from the schemas that also make the CRDs. */
export function renderReference(): string {
  return [
    '# Resource reference\n',
    '<!-- Written from crds/schema by "make generate". Do not edit. -->\n',
    `This page lists every field of the five kinds in \`${API_VERSION}\`. A cluster gives the same text for any one field:\n`,
    '```sh\nkubectl explain budget.spec.limits.per\n```\n',
    '`limits[].per` below means the field `per` of each item in the list `limits`. A field that is required inside an optional object is needed only if you give that object. Durations are strings such as `500ms`, `30s` or `1h`.\n',
    '[Resources](resources.md) has an example of each kind, and [providers](providers.md#support-matrix) lists the values of `type`.\n',
    ...KIND_NAMES.flatMap(sectionOf),
    '## Status of every kind\n',
    'The operator writes these fields. [Status](kubernetes.md#status) explains each condition and reason.\n',
    statusTable(rowsOf(jsonSchema(commonStatus))),
  ].join('\n');
}

const jsonSchema = (schema: z.ZodType) => z.toJSONSchema(schema, { io: 'input' }) as Schema;

function sectionOf(kind: Kind): string[] {
  const { description, spec, status } = KINDS[kind];
  const all = jsonSchema(status);
  const own = Object.entries(all.properties ?? {}).filter(([name]) => !(name in commonStatus.shape));
  return [
    `## ${kind}\n`,
    `${description} See the [example](resources.md#${kind.toLowerCase()}).\n`,
    alignedTable([['`spec`', 'Type', 'Default', 'Meaning'], ...rowsOf(jsonSchema(spec))]),
    ...(own.length > 0 ? [statusTable(rowsOf({ properties: Object.fromEntries(own) }))] : []),
  ];
}

const statusTable = (rows: string[][]) =>
  alignedTable([['`status`', 'Type', 'Meaning'], ...rows.map((row) => row.toSpliced(2, 1))]);

function rowsOf({ properties = {}, required = [] }: Schema, prefix = ''): string[][] {
  return Object.entries(properties).flatMap(([name, field]) => [
    [
      `\`${prefix}${name}\``,
      typeOf(field),
      required.includes(name) ? 'required' : defaultOf(field),
      (field.description ?? '').replace(/[*<|_[]/g, '\\$&'),
    ],
    ...rowsOf(field.items ?? field, `${prefix}${name}${field.items ? '[]' : ''}.`),
  ]);
}

const defaultOf = ({ default: value }: Schema) =>
  value === undefined || typeof value === 'object' ? '' : `\`${value}\``;

function typeOf(field: Schema): string {
  const { type = '', items, enum: values, minimum = 0, maximum = Number.POSITIVE_INFINITY } = field;
  const figure = (value: number) => value.toLocaleString('en-US');
  if (values && values.length <= MAX_LISTED_VALUES) return values.map((value) => `\`${value}\``).join(', ');
  if (items) return `list of ${field.maxItems ? `up to ${figure(field.maxItems)} ` : ''}${items.type}s`;
  if (field.maxProperties) return `map of up to ${field.maxProperties} strings`;
  if (field.format === 'date-time') return 'time';
  return maximum <= LARGEST_SHOWN ? `${type}, ${figure(minimum)} to ${figure(maximum)}` : type;
}
