import { JsonNode } from '../../base/json-node.ts';
import { asCount, asObject, asText, isObject, type JsonObject } from '../../base/json-text.ts';
import { eachSchema, sayInWords } from './schemas.ts';

/** The schemas to which a provider can hold a model's output. */

const UNENFORCEABLE = [
  ...[
    'minimum',
    'maximum',
    'exclusiveMinimum',
    'exclusiveMaximum',
    'multipleOf',
    'minLength',
    'maxLength',
    'maxItems',
  ],
  ...[
    'uniqueItems',
    'contains',
    'minProperties',
    'maxProperties',
    'propertyNames',
    'dependentRequired',
    'not',
    'if',
    'then',
    'else',
  ],
];
const FORMATS = ['date-time', 'time', 'date', 'duration', 'email', 'hostname', 'uri', 'ipv4', 'ipv6', 'uuid'];
/** Looking around, word boundaries, references back and Unicode properties. */
const INTRICATE_PATTERN = /\(\?<?[=!]|\\[bBpP1-9]/;

const isObjectSchema = ({ type, properties }: JsonObject) =>
  [type].flat().includes('object') || properties !== undefined;

function everySchema(json: string, holds: (schema: JsonObject) => unknown): boolean {
  let all = true;
  eachSchema(JsonNode.parse(json), ({ value }) => {
    all &&= Boolean(holds(asObject(value)));
  });
  return all;
}

/** A map, or an object of which nothing is said. Closing it would leave only `{}`. */
function isOpen(schema: JsonObject): boolean {
  const { properties, additionalProperties: more, patternProperties } = schema;
  return (
    isObjectSchema(schema) &&
    (isObject(more) ||
      patternProperties !== undefined ||
      (more !== false && properties === undefined) ||
      (more === true && Object.keys(asObject(properties)).length === 0))
  );
}

const takesAnything = (schema: JsonObject) =>
  !['type', '$ref', 'enum', 'const', 'anyOf', 'oneOf', 'allOf', 'properties', 'required'].some(
    (name) => name in schema,
  );

function isRecursive(json: string): boolean {
  if (!json.includes('"$ref"')) return false;
  if (json.includes('"$ref":"#"')) return true;
  const { $defs, definitions } = asObject(JSON.parse(json));
  const refsIn = (schema: unknown) =>
    [...JSON.stringify(schema).matchAll(/"\$ref":"#\/[^/"]+\/([^/"]+)/g)].map(([, name = '']) => name);
  const left = new Map(
    Object.entries({ ...asObject($defs), ...asObject(definitions) }).map(([name, schema]) => [
      name,
      refsIn(schema),
    ]),
  );
  // Definitions that refer to none that is left are taken away, in a bounded number of rounds.
  for (let round = 0; round < 32 && left.size > 0; round++)
    for (const [name, refs] of left) if (!refs.some((ref) => left.has(ref))) left.delete(name);
  return left.size > 0;
}

/** Whether Claude's or Bedrock's native output can say all that the schema allows. */
export const isEnforceable = (json: string): boolean =>
  everySchema(json, (schema) => !isOpen(schema) && !takesAnything(schema)) && !isRecursive(json);

/** They enforce only closed objects without bounds. */
export function enforceableSchema(json: string, onChange: () => void): string {
  const root = JsonNode.parse(json);
  eachSchema(root, (schema) => {
    const fields = asObject(schema.value);
    if (isObjectSchema(fields) && fields.additionalProperties !== false) {
      if (fields.additionalProperties !== undefined) onChange();
      schema.get('additionalProperties').set(false);
    }
    if (fields.oneOf && !fields.anyOf) {
      schema.get('oneOf').rename('anyOf');
      onChange();
    }
    const others = Object.entries({
      minItems: asCount(fields.minItems) > 1,
      format: !FORMATS.includes(asText(fields.format)),
      pattern: INTRICATE_PATTERN.test(asText(fields.pattern)),
    }).flatMap(([name, isRefused]) => (isRefused ? [name] : []));
    if (sayInWords(schema, [...UNENFORCEABLE, ...others])) onChange();
  });
  return root.toText();
}

/** OpenAI's strict mode also wants every property to be required, which Claude's does not. */
export const isStrictForOpenAi = (json: string): boolean =>
  everySchema(json, (schema) => {
    if (schema.oneOf || schema.allOf || schema.not) return false;
    if (!isObjectSchema(schema)) return true;
    const required = new Set([schema.required].flat());
    return (
      schema.additionalProperties === false &&
      Object.keys(asObject(schema.properties)).every((name) => required.has(name))
    );
  });
