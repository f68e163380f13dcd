import type { JsonNode } from '../base/json-node.ts';
import { asObject, asObjects, asText } from '../base/json-text.ts';
import { field } from './gemini/fields.ts';
import { listOf } from './gemini/read-request.ts';
import type { ClientWire } from './protocol.ts';

/** How each client protocol offers tools, calls them and answers them. Requests are edited in place. */

export interface ToolOffer {
  name: string;
  description?: string;
  schema: object;
}

export interface ToolCall {
  id: string;
  /** Empty for a call that is not a function's. */
  name: string;
  /** JSON, though a model's own may be broken. */
  args: string;
}

export interface ToolAnswer {
  call: ToolCall;
  text: string;
  isError: boolean;
}

export interface ToolFormat {
  /** Of the request's own tools. */
  names(request: JsonNode): string[];
  offer(request: JsonNode, tools: ToolOffer[]): void;
  /** None if the reply was cut short or has several choices. */
  calls(reply: JsonNode): ToolCall[];
  /** Adds the reply and the answers as turns. A forced call has been made, so none is forced again. Limits on calls stay. */
  continueWith(request: JsonNode, reply: JsonNode, answers: ToolAnswer[]): void;
}

/** A node is copied as it was written, since signatures cover its bytes. */
function append(
  list: JsonNode,
  items: (Pick<JsonNode, 'toText'> | Record<string, unknown>)[],
  earlier = listOf(list),
): void {
  const texts = [...earlier, ...items].map((item) =>
    typeof item.toText === 'function' ? item.toText() : JSON.stringify(item),
  );
  list.setJson(`[${texts.join(',')}]`);
}

const namesIn = (tools: unknown, holder?: string) =>
  asObjects(tools).map((tool) => asText(holder ? asObject(tool[holder] ?? tool.custom).name : tool.name));

const textAt = (node: JsonNode, name: string) => asText(node.get(name).value);

const sole = (list: JsonNode): JsonNode | undefined => (list.items().length === 1 ? list.item(0) : undefined);

function unforce(choice: JsonNode, holder = choice): void {
  if (asObject(choice.value).type === 'allowed_tools') holder.get('mode').set('auto');
  else choice.remove();
}

const chat: ToolFormat = {
  names: (request) => namesIn(request.get('tools').value, 'function'),
  offer: (request, tools) =>
    append(
      request.get('tools'),
      tools.map(({ name, description, schema }) => ({
        type: 'function',
        function: { name, description, parameters: schema },
      })),
    ),
  calls(reply) {
    const choice = sole(reply.get('choices'));
    if (!choice || choice.get('finish_reason').value === 'length') return [];
    return choice
      .get('message')
      .get('tool_calls')
      .items()
      .map((call) => ({
        id: textAt(call, 'id'),
        name: textAt(call.get('function'), 'name'),
        args: textAt(call.get('function'), 'arguments'),
      }));
  },
  continueWith(request, reply, answers) {
    const message = reply.get('choices').item(0).get('message');
    // Some servers refuse these in a request, though they write them.
    for (const name of ['refusal', 'annotations', 'audio', 'function_call'])
      if (!message.get(name).value || name === 'annotations') message.get(name).remove();
    append(request.get('messages'), [
      message,
      ...answers.map(({ call, text }) => ({ role: 'tool', tool_call_id: call.id, content: text })),
    ]);
    const choice = request.get('tool_choice');
    unforce(choice, asObject(choice.value).allowed_tools ? choice.get('allowed_tools') : choice);
  },
};

const responses: ToolFormat = {
  names: (request) => namesIn(request.get('tools').value),
  offer: (request, tools) =>
    append(
      request.get('tools'),
      tools.map(({ name, description, schema }) => ({
        type: 'function',
        name,
        description,
        parameters: schema,
        strict: false,
      })),
    ),
  calls: (reply) =>
    (reply.get('status').value === 'incomplete' ? [] : reply.get('output').items())
      .filter((item) => item.get('call_id').present || item.get('type').value === 'mcp_approval_request')
      .map((item) => ({
        id: textAt(item, 'call_id'),
        name: item.get('type').value === 'function_call' ? textAt(item, 'name') : '',
        args: textAt(item, 'arguments'),
      })),
  continueWith(request, reply, answers) {
    const input = request.get('input');
    const outputs = answers.map(({ call, text }) => ({
      type: 'function_call_output',
      call_id: call.id,
      output: text,
    }));
    // Unstored reasoning can be sent back only in its encrypted form.
    const known = (item: JsonNode) =>
      item.get('type').value !== 'reasoning' ||
      request.get('store').value !== false ||
      item.get('encrypted_content').present;
    const said = reply.get('output').items().filter(known);
    // A conversation already holds all that went before.
    if (request.get('conversation').present) append(input, outputs, []);
    else if (typeof input.value === 'string')
      append(input, [{ role: 'user', content: input.value }, ...said, ...outputs], []);
    else append(input, [...said, ...outputs]);
    unforce(request.get('tool_choice'));
  },
};

const anthropic: ToolFormat = {
  names: (request) => namesIn(request.get('tools').value),
  offer: (request, tools) =>
    append(
      request.get('tools'),
      tools.map(({ name, description, schema }) => ({ name, description, input_schema: schema })),
    ),
  calls: (reply) =>
    (reply.get('stop_reason').value === 'tool_use' ? reply.get('content').items() : [])
      .filter((block) => block.get('type').value === 'tool_use')
      .map((block) => ({
        id: textAt(block, 'id'),
        name: textAt(block, 'name'),
        args: block.get('input').rawObject() ?? '{}',
      })),
  continueWith(request, reply, answers) {
    const said = { toText: () => `{"role":"assistant","content":${reply.get('content').toText()}}` };
    const content = answers.map(({ call, text, isError }) => ({
      type: 'tool_result',
      tool_use_id: call.id,
      content: text,
      is_error: isError || undefined,
    }));
    const previous = request.get('thread').get('previous_message_id');
    // A thread already holds all that went before.
    if (previous.present) {
      previous.set(reply.get('id').value);
      append(request.get('messages'), [{ role: 'user', content }], []);
    } else append(request.get('messages'), [said, { role: 'user', content }]);
    const choice = request.get('tool_choice');
    if (asObject(choice.value).disable_parallel_tool_use)
      choice.set({ type: 'auto', disable_parallel_tool_use: true });
    else choice.remove();
  },
};

const gemini: ToolFormat = {
  names: (request) =>
    listOf(request.get('tools')).flatMap((tool) => namesIn(field(tool, 'functionDeclarations').value)),
  offer: (request, tools) =>
    append(request.get('tools'), [
      {
        functionDeclarations: tools.map(({ name, description, schema }) => ({
          name,
          description,
          parametersJsonSchema: schema,
        })),
      },
    ]),
  calls: (reply) =>
    (sole(reply.get('candidates'))?.get('content').get('parts').items() ?? [])
      .map((part) => part.get('functionCall'))
      .filter(({ present }) => present)
      .map((call) => ({
        id: textAt(call, 'id'),
        name: textAt(call, 'name'),
        args: call.get('args').rawObject() ?? '{}',
      })),
  continueWith(request, reply, answers) {
    const parts = answers.map(({ call: { id, name }, text, isError }) => ({
      functionResponse: { id: id || undefined, name, response: isError ? { error: text } : { output: text } },
    }));
    append(request.get('contents'), [
      reply.get('candidates').item(0).get('content'),
      { role: 'user', parts },
    ]);
    const choice = field(request, 'toolConfig', 'functionCallingConfig');
    if (asText(choice.get('mode').value).toUpperCase() === 'ANY') choice.remove();
  },
};

const bedrock: ToolFormat = {
  names: (request) => namesIn(request.get('toolConfig').get('tools').value, 'toolSpec'),
  offer: (request, tools) =>
    append(
      request.get('toolConfig').get('tools'),
      tools.map(({ name, description, schema }) => ({
        toolSpec: { name, description: description || undefined, inputSchema: { json: schema } },
      })),
    ),
  calls: (reply) =>
    (reply.get('stopReason').value === 'tool_use'
      ? reply.get('output').get('message').get('content').items()
      : []
    )
      .map((block) => block.get('toolUse'))
      .filter((use) => use.present && use.get('type').value !== 'server_tool_use')
      .map((use) => ({
        id: textAt(use, 'toolUseId'),
        name: textAt(use, 'name'),
        args: use.get('input').rawObject() ?? '{}',
      })),
  continueWith(request, reply, answers) {
    const content = answers.map(({ call, text, isError }) => ({
      toolResult: { toolUseId: call.id, content: [{ text }], status: isError ? 'error' : undefined },
    }));
    append(request.get('messages'), [reply.get('output').get('message'), { role: 'user', content }]);
    request.get('toolConfig').get('toolChoice').remove();
  },
};

const FORMATS: Record<ClientWire, ToolFormat> = { chat, responses, anthropic, gemini, bedrock };

export const toolFormatOf = (wire: string | undefined): ToolFormat | undefined => FORMATS[wire as ClientWire];
