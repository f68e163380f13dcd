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
