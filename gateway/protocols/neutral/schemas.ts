import { JsonNode } from '../../base/json-node.ts';
import { asObject, asObjects, asText, isObject } from '../../base/json-text.ts';
import type { TranslationNotes } from '../notes.ts';
import type { Tool } from './conversation.ts';

const SCHEMA_MAPS = ['properties', '$defs', 'definitions', 'defs', 'patternProperties'];
const SCHEMA_LISTS = ['anyOf', 'any_of', 'oneOf', 'allOf', 'prefixItems', 'items'];

/** Calls `visit` on a JSON schema and each one inside it. */
export function eachSchema(schema: JsonNode, visit: (schema: JsonNode) => void): void {
  if (!isObject(schema.value)) return;
  visit(schema);
  const inner = [
    ...['items', 'additionalProperties', 'propertyNames', 'not'].map((name) => schema.get(name)),
    ...SCHEMA_MAPS.map((name) => schema.get(name)).flatMap((map) => map.names().map((name) => map.get(name))),
    ...SCHEMA_LISTS.map((name) => schema.get(name)).flatMap((list) =>
      Array.isArray(list.value) ? list.items() : [],
    ),
  ];
  for (const child of inner) eachSchema(child, visit);
}

/** Every provider wants a tool's input to be an object, and several refuse `$schema` or missing properties. */
export function toolSchema(json = '{}'): string {
  const schema = JsonNode.parse(json);
  schema.get('$schema').remove();
  sayInWords(schema, ['enum', 'const', 'not']);
  if (schema.get('type').value !== 'object') schema.get('type').set('object');
  if (!schema.get('properties').present) schema.get('properties').set({});
  return schema.toText();
}

/** Takes keywords out of a schema and states them in its description, where the model still reads them. */
export function sayInWords(schema: JsonNode, keywords: readonly string[]): boolean {
  const present = keywords.filter((name) => schema.get(name).present);
  if (present.length === 0) return false;
  const words = present.map((name) => `${name}: ${schema.get(name).toText().trim()}`).join(', ');
  schema.get('description').set(`${asText(schema.get('description').value)} (${words})`.trim());
  for (const name of present) schema.get(name).remove();
  return true;
}

const COMBINATORS = ['anyOf', 'oneOf', 'allOf'];

/** Claude and OpenAI refuse alternatives at the root. Their properties are merged, and the rule is put in words. */
export function flattenToolSchemas(tools: readonly Tool[], notes: TranslationNotes): void {
  for (const tool of tools) {
    if (!tool.schema || !COMBINATORS.some((name) => tool.schema?.includes(`"${name}"`))) continue;
    const schema = JsonNode.parse(tool.schema);
    const rules = COMBINATORS.map((name) => schema.get(name)).filter(({ value }) => Array.isArray(value));
    if (rules.length === 0) continue;
    for (const rule of rules) {
      tool.description =
        `${tool.description ?? ''}\n\nThe input must match ${rule.path}: ${rule.toText()}`.trim();
      const declared = asObjects(rule.value).flatMap(({ properties }) =>
        Object.entries(asObject(properties)),
      );
      for (const [name, [first, other]] of Map.groupBy(declared, ([name]) => name)) {
        const property = schema.get('properties').get(name);
        // Branches may disagree about a property, so one that several have takes anything.
        if (!property.present) property.set(other ? {} : first?.[1]);
      }
      rule.remove();
    }
    tool.schema = schema.toText();
    if (tool.strict) tool.strict = notes.drop('tools[].strict');
    notes.change('tools[].parameters');
  }
}
