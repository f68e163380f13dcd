import { asObject, type JsonObject, parseJson } from '../../base/json-text.ts';
import { sseEvent } from '../frames/sse.ts';
import type { ToolCallPart } from '../neutral/conversation.ts';
import type { ChatReply, ReplyEvent, ReplyPart, ReplyWriter, StreamWriter } from '../neutral/reply.ts';
import { sealCallId, sealReasoning } from '../neutral/signatures.ts';
import { writeUsage } from '../openai/usage.ts';
import { annotated } from '../openai-chat/write-reply.ts';
import type { ExtraFields } from '../protocol.ts';
import type { Usage } from '../usage.ts';
import type { ToolOrigin } from './read-tools.ts';

const ECHOED = {
  instructions: null,
  max_output_tokens: null,
  metadata: {},
  parallel_tool_calls: true,
  reasoning: null,
  temperature: null,
  text: { format: { type: 'text' } },
  tool_choice: 'auto',
  tools: [],
  top_p: null,
};
const INCOMPLETE: Partial<Record<ChatReply['stop'], string>> = {
  length: 'max_output_tokens',
  content_filter: 'content_filter',
};

/** In the ids of the items that Weir makes, so that they are never sent to OpenAI as its own. */
export const OWN_ID_MARK = '_weir_';

const outputText = (text: string) => ({ type: 'output_text', text, annotations: [] });
const summaryText = (text: string) => ({ type: 'summary_text', text });

export class ResponsesWriter implements ReplyWriter {
  readonly #echoed: JsonObject;
  readonly #origins: ReadonlyMap<string, ToolOrigin>;

  constructor(request: JsonObject, origins: ReadonlyMap<string, ToolOrigin>) {
    this.#echoed = Object.fromEntries(
      Object.entries(ECHOED).map(([name, byDefault]) => [name, request[name] ?? byDefault]),
    );
    this.#origins = origins;
  }

  get kept(): unknown {
    return [this.#echoed, this.#origins];
  }

  whole(reply: ChatReply) {
    return (extraFields: string) => annotated(this.#response(reply, true), extraFields);
  }

  stream(reply: ChatReply, extraFields: ExtraFields): StreamWriter {
    let sequence = 0;
    const emit = (name: string, fields: object, usage?: Usage) => {
      const type = `response.${name}`;
      return sseEvent(annotated({ type, sequence_number: sequence++, ...fields }, extraFields(usage)), type);
    };
    return {
      start: () =>
        ['created', 'in_progress']
          .map((name) => emit(name, { response: this.#response(reply, false) }))
          .join(''),
      event: (event) =>
        this.#events(reply, event)
          .map(([name, fields]) => emit(name, { output_index: event.index, ...fields }))
          .join(''),
      finish: () =>
        emit(
          INCOMPLETE[reply.stop] ? 'incomplete' : 'completed',
          { response: this.#response(reply, true) },
          reply.billed,
        ),
    };
  }

  protected output(reply: ChatReply): object[] {
    return reply.parts.map((part, index) => this.#item(reply, part, index, true));
  }

  #response(reply: ChatReply, done: boolean) {
    const reason = done ? INCOMPLETE[reply.stop] : undefined;
    return {
      id: `resp${OWN_ID_MARK}${idStem(reply)}`,
      object: 'response',
      created_at: reply.createdSeconds,
      status: done ? (reason ? 'incomplete' : 'completed') : 'in_progress',
      error: null,
      incomplete_details: reason ? { reason } : null,
      model: reply.model,
      output: done ? this.output(reply) : [],
      usage: done ? writeUsage(reply.usage, 'input', 'output') : null,
      store: false,
      ...this.#echoed,
    };
  }

  #item(reply: ChatReply, part: ReplyPart, index: number, done: boolean) {
    const idOf = (prefix: string) => `${prefix}${OWN_ID_MARK}${idStem(reply)}_${index}`;
    const status = done ? 'completed' : 'in_progress';
    if (part.type === 'text')
      return {
        id: idOf('msg'),
        type: 'message',
        status,
        role: 'assistant',
        content: done ? [outputText(part.text)] : [],
      };
    if (part.type === 'reasoning') {
      const summary = done && part.text ? [summaryText(part.text)] : [];
      return {
        id: idOf('rs'),
        type: 'reasoning',
        summary,
        encrypted_content: done ? sealReasoning(part) : undefined,
      };
    }
    const { name = part.name, namespace, kind } = this.#origins.get(part.name) ?? {};
    const call = { status, call_id: sealCallId(part), name, namespace };
    if (kind === 'search')
      return {
        id: idOf('tsc'),
        type: 'tool_search_call',
        status,
        call_id: call.call_id,
        execution: 'client',
        arguments: (done && parseJson(part.args)) || {},
      };
    if (kind === 'custom')
      return { id: idOf('ctc'), type: 'custom_tool_call', ...call, input: done ? customInput(part) : '' };
    return { id: idOf('fc'), type: 'function_call', ...call, arguments: done ? part.args : '' };
  }

  #events(reply: ChatReply, event: ReplyEvent): [name: string, fields: object][] {
    const { part, index } = event;
    const item = this.#item(reply, part, index, event.type === 'close');
    const inner =
      item.type === 'custom_tool_call'
        ? customEvents(event)
        : item.type === 'tool_search_call'
          ? []
          : innerEvents(event);
    const events = inner.map(([name, fields]): [string, object] => [name, { item_id: item.id, ...fields }]);
    if (event.type === 'delta') return events;
    return event.type === 'open'
      ? [['output_item.added', { item }], ...events]
      : [...events, ['output_item.done', { item }]];
  }
}

export const idStem = ({ id }: ChatReply) => id.replace(/\W/g, '').slice(-40);

function customInput({ args }: ToolCallPart): string {
  const { input } = asObject(parseJson(args));
  return typeof input === 'string' ? input : args;
}

/** The text is inside JSON, so it can be sent only once that is whole. */
function customEvents({ type, part }: ReplyEvent): [string, object][] {
  if (type !== 'close' || part.type !== 'tool-call') return [];
  const input = customInput(part);
  return [
    ['custom_tool_call_input.delta', { delta: input }],
    ['custom_tool_call_input.done', { input }],
  ];
}

function innerEvents(event: ReplyEvent): [string, object][] {
  const { type, part } = event;
  const delta = event.type === 'delta' ? event.text : '';
  if (part.type === 'tool-call') {
    if (type === 'open') return [];
    return [
      type === 'delta'
        ? ['function_call_arguments.delta', { delta }]
        : ['function_call_arguments.done', { name: part.name, arguments: part.args }],
    ];
  }
  const { text } = part;
  if (part.type === 'text') {
    const at = { content_index: 0 };
    if (type === 'open') return [['content_part.added', { ...at, part: outputText('') }]];
    if (type === 'delta') return [['output_text.delta', { ...at, delta, logprobs: [] }]];
    return [
      ['output_text.done', { ...at, text, logprobs: [] }],
      ['content_part.done', { ...at, part: outputText(text) }],
    ];
  }
  // Reasoning may have no text at all, so its summary opens with its first delta.
  const at = { summary_index: 0 };
  if (type === 'open' || text === '') return [];
  if (type === 'close')
    return [
      ['reasoning_summary_text.done', { ...at, text }],
      ['reasoning_summary_part.done', { ...at, part: summaryText(text) }],
    ];
  const opening: [string, object][] =
    delta.length === text.length ? [['reasoning_summary_part.added', { ...at, part: summaryText('') }]] : [];
  return [...opening, ['reasoning_summary_text.delta', { ...at, delta }]];
}
