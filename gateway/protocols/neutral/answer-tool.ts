import { JsonNode } from '../../base/json-node.ts';
import { asObject, parseJson, Raw, writeJson } from '../../base/json-text.ts';
import type { Conversation } from './conversation.ts';

export const ANSWER_TOOL = 'weir_json_answer';

/**
 * For a model without structured output: it has to call a tool that takes the schema, and the reply
 * builder turns that call back into text.
 */
export function answerThroughTool({ options, tools }: Conversation): void {
  const format = options.take('format');
  const choice = options.peek('toolChoice') ?? 'auto';
  // A call that the client insists on comes first, and then there is no answer to format.
  if (!format || (choice !== 'auto' && choice !== 'none')) return;
  const alone = tools.length === 0 || choice === 'none';
  const description = `Give your final answer by calling this tool. ${format.description ?? ''}`.trim();
  tools.push({ name: ANSWER_TOOL, description, schema: format.schema });
  options.set('toolChoice', alone ? { name: ANSWER_TOOL } : 'required', { path: options.fieldOf('format') });
}

/** Only Gemini takes a schema whose root is not an object. Gives whether it was put inside one. */
export function wrapAnswer({ options }: Conversation): boolean {
  const format = options.peek('format');
  if (!format?.schema) return false;
  const schema = JsonNode.parse(format.schema);
  const { value: type } = schema.get('type');
  if (
    type === 'object' ||
    (type === undefined && !['anyOf', 'oneOf', 'enum'].some((name) => schema.get(name).present))
  )
    return false;
  // References start at the root, so definitions move there.
  const definitions = ['$defs', 'definitions'].flatMap((name) => {
    const json = schema.get(name).present && schema.get(name).toText();
    schema.get(name).remove();
    return json ? [[name, new Raw(json)]] : [];
  });
  format.schema = writeJson({
    type: 'object',
    properties: { value: new Raw(schema.toText()) },
    required: ['value'],
    additionalProperties: false,
    ...Object.fromEntries(definitions),
  });
  return true;
}

/** An answer that was cut short, or a refusal, stays as it is. */
export function unwrapAnswer(text: string): string {
  const json = asObject(parseJson(text));
  return 'value' in json ? new JsonNode(json, text).get('value').toText().trim() : text;
}
