import { JsonNode } from '../../base/json-node.ts';
import { asObject, asText, isObject } from '../../base/json-text.ts';
import type { BridgeTarget } from '../protocol.ts';
import type { Conversation } from './conversation.ts';
import { eachSchema, sayInWords } from './schemas.ts';

/** Says in today's JSON Schema what a client wrote in an older draft, or in OpenAPI's dialect. */

/** Most schemas have none of these, and are spared the walk. */
const SUSPECT = /"(pattern|nullable|exclusiveM\w+|array|\$ref|not)"|"type":"[A-Z]|"required":[^[]|"items":\[/;
const UNICODE_PROPERTY = /\\[pP]\{/;
const LOOKAROUND = /\(\?<?[=!]/;
/** A tuple's members are written twice, which would double with each level of tuples inside tuples. */
const MOST_COPIES = 4;

export function makeSchemasPortable({ tools, options }: Conversation, target: BridgeTarget): void {
  const portable = (schema: string | undefined, field: string) => {
    const rewritten = schema && SUSPECT.test(schema) ? rewrite(schema, target) : schema;
    if (rewritten !== schema) target.notes.change(field);
    return rewritten;
  };
  for (const tool of tools) tool.schema = portable(tool.schema, 'tools[].parameters');
  const format = options.peek('format');
  if (format) format.schema = portable(format.schema, options.fieldOf('format'));
}

function rewrite(json: string, target: BridgeTarget): string {
  const root = JsonNode.parse(withRootInlined(json));
  const all: JsonNode[] = [];
  eachSchema(root, (schema) => all.push(schema));
  const room = { characters: MOST_COPIES * json.length };
  // Inner ones first, since an edit may copy them.
  for (const schema of all.reverse()) {
    modernize(schema);
    stateItems(schema, target, room);
    fitPattern(schema, target);
  }
  return root.toText();
}

/** Providers look for the type at the root, and follow no reference there. */
function withRootInlined(json: string): string {
  const root = JsonNode.parse(json);
  const [, holder, name = ''] =
    /^#\/(\$defs|definitions)\/([^/]+)$/.exec(asText(root.get('$ref').value)) ?? [];
  if (!holder || !isObject(asObject(root.get(holder).value)[name])) return json;
  const definition = root.get(holder).get(name);
  root.get('$ref').remove();
  for (const keyword of definition.names()) root.get(keyword).setJson(definition.get(keyword).toText());
  return root.toText();
}

function modernize(schema: JsonNode): void {
  const { type, nullable, required } = asObject(schema.value);
  const name = typeof type === 'string' ? type.toLowerCase() : undefined;
  if (name && (nullable === true || name !== type))
    schema.get('type').set(nullable === true ? [name, 'null'] : name);
  if (name && nullable !== undefined) schema.get('nullable').remove();
  if (required !== undefined && !Array.isArray(required)) schema.get('required').remove();
  for (const [flag, bound] of [
    [schema.get('exclusiveMinimum'), schema.get('minimum')],
    [schema.get('exclusiveMaximum'), schema.get('maximum')],
  ] as [JsonNode, JsonNode][]) {
    if (flag.value === true && bound.present) {
      flag.setJson(bound.toText());
      bound.remove();
    } else if (typeof flag.value === 'boolean') flag.remove();
  }
}

const isClaude = ({ model }: BridgeTarget) => model.rules.dialect === 'claude';

/** OpenAI and Google refuse a list that does not say what it holds. */
function stateItems(schema: JsonNode, target: BridgeTarget, room: { characters: number }): void {
  const { type, items, prefixItems } = asObject(schema.value);
  const isList = [type].flat().some((each) => asText(each).toLowerCase() === 'array');
  if (!Array.isArray(items) && !(isList && items === undefined && !isClaude(target))) return;
  const tuple = Array.isArray(items)
    ? schema.get('items').toText()
    : Array.isArray(prefixItems) && schema.get('prefixItems').toText();
  if (tuple && Array.isArray(items)) schema.get('prefixItems').setJson(tuple);
  const isCopied = tuple && tuple.length > 2 && tuple.length <= room.characters;
  if (isCopied) room.characters -= tuple.length;
  schema.get('items').setJson(isCopied ? `{"anyOf":${tuple}}` : '{}');
}

function fitPattern(schema: JsonNode, target: BridgeTarget): void {
  const { family } = target.provider.vendor;
  if (isClaude(target) || (family !== 'openai' && family !== 'azure')) return;
  const text = asText(asObject(schema.value).pattern);
  if (UNICODE_PROPERTY.test(text) || LOOKAROUND.test(text)) sayInWords(schema, ['pattern']);
}
