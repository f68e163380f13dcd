import { EventStreamCodec } from '@smithy/core/event-streams';

/**
 * One answer, `{ thought, signature, text, calls: [{ id, name, args }] }`, as each provider would send it.
 * Each gives `[whole, events]`. Unless the answer has `counts`, all count 100 input tokens, 40 of
 * them cached, and 20 output tokens.
 */

const codec = new EventStreamCodec(
  (bytes) => Buffer.from(bytes).toString(),
  (text) => Buffer.from(text),
);

export function awsEvent(name, fields, kind = 'event') {
  const text = (value) => ({ type: 'string', value });
  const headers = {
    [`:${kind}-type`]: text(name),
    ':content-type': text('application/json'),
    ':message-type': text(kind),
  };
  return Buffer.from(codec.encode({ headers, body: Buffer.from(JSON.stringify(fields)) }));
}

export const sse = (fields) =>
  Buffer.from(`${fields.type ? `event: ${fields.type}\n` : ''}data: ${JSON.stringify(fields)}\n\n`);
const halves = (text) => [text.slice(0, text.length / 2), text.slice(text.length / 2)];
const COUNTS = { input: 100, cached: 40, output: 20 };
const when = (condition, ...items) => (condition ? items : []);

function chat({ thought, text, calls, counts = COUNTS }) {
  const usage = {
    prompt_tokens: counts.input,
    completion_tokens: counts.output,
    total_tokens: counts.input + counts.output,
    prompt_tokens_details: { cached_tokens: counts.cached },
  };
  const finish_reason = calls.length > 0 ? 'tool_calls' : 'stop';
  const tool_calls = calls.map(({ id, name, args }) => ({
    id,
    type: 'function',
    function: { name, arguments: args },
  }));
  const head = { id: 'chatcmpl-1', created: 1, model: 'm' };
  const chunk = (delta, finish_reason = null) =>
    sse({ ...head, object: 'chat.completion.chunk', choices: [{ index: 0, delta, finish_reason }] });
  // The calls' arguments are interleaved, as some servers send them.
  const pieces = [0, 1].flatMap((half) =>
    calls.map(({ args }, index) =>
      chunk({ tool_calls: [{ index, function: { arguments: halves(args)[half] } }] }),
    ),
  );
  const message = {
    role: 'assistant',
    content: text,
    reasoning_content: thought,
    tool_calls: calls.length > 0 ? tool_calls : undefined,
  };
  return [
    { ...head, object: 'chat.completion', choices: [{ index: 0, message, finish_reason }], usage },
    [
      chunk({ role: 'assistant', content: '' }),
      ...when(thought, chunk({ reasoning_content: thought })),
      ...halves(text).map((content) => chunk({ content })),
      ...tool_calls.map((call, index) =>
        chunk({ tool_calls: [{ ...call, index, function: { name: call.function.name, arguments: '' } }] }),
      ),
      ...pieces,
      chunk({}, finish_reason),
      sse({ ...head, choices: [], usage }),
      Buffer.from('data: [DONE]\n\n'),
    ],
  ];
}

function responses({ thought, signature, text, calls, id = 'resp_1', counts = COUNTS, phase = undefined }) {
  const output = [
    ...when(thought, {
      type: 'reasoning',
      id: `rs_${id}`,
      summary: [{ type: 'summary_text', text: thought }],
      encrypted_content: signature,
    }),
    {
      type: 'message',
      id: `msg_${id}`,
      phase,
      role: 'assistant',
      content: [{ type: 'output_text', text, annotations: [] }],
    },
    ...calls.map(({ id, name, namespace, args, input }) => ({
      id: `fc_${id}`,
      call_id: id,
      name,
      namespace,
      ...(input ? { type: 'custom_tool_call', input } : { type: 'function_call', arguments: args }),
    })),
  ];
  const usage = {
    input_tokens: counts.input,
    output_tokens: counts.output,
    total_tokens: counts.input + counts.output,
    input_tokens_details: { cached_tokens: counts.cached },
  };
  const response = { id, object: 'response', model: 'm', status: 'completed', output, usage };
  const events = output.flatMap((item, output_index) => {
    const event = (type, fields) =>
      sse({ type: `response.${type}`, output_index, item_id: item.id, ...fields });
    const middle = {
      reasoning: () => [
        event('reasoning_summary_part.added', { summary_index: 0, part: { type: 'summary_text', text: '' } }),
        event('reasoning_summary_text.delta', { summary_index: 0, delta: thought }),
      ],
      message: () => [
        event('content_part.added', { content_index: 0, part: { type: 'output_text', text: '' } }),
        ...halves(text).map((delta) => event('output_text.delta', { content_index: 0, delta })),
      ],
      function_call: () =>
        halves(item.arguments).map((delta) => event('function_call_arguments.delta', { delta })),
      custom_tool_call: () => [],
    }[item.type]();
    return [
      event('output_item.added', {
        item: { ...item, summary: [], content: [], arguments: '', encrypted_content: undefined },
      }),
      ...middle,
      event('output_item.done', { item }),
    ];
  });
  return [
    response,
    [
      sse({
        type: 'response.created',
        response: { ...response, status: 'in_progress', output: [], usage: null },
      }),
      ...events,
      sse({ type: 'response.completed', response }),
    ],
  ];
}

function anthropic({ thought, signature, text, calls, id = 'msg_1', counts = COUNTS }) {
  const { input, cached, written = 10, output } = counts;
  const blocks = [
    ...when(thought, [
      { type: 'thinking', thinking: thought, signature },
      { thinking: '', signature: '' },
      [
        ...halves(thought ?? '').map((thinking) => ({ type: 'thinking_delta', thinking })),
        { type: 'signature_delta', signature },
      ],
    ]),
    [{ type: 'text', text }, { text: '' }, halves(text).map((text) => ({ type: 'text_delta', text }))],
    ...calls.map(({ id, name, args }) => [
      { type: 'tool_use', id, name, input: JSON.parse(args) },
      { input: {} },
      halves(args).map((partial_json) => ({ type: 'input_json_delta', partial_json })),
    ]),
  ];
  const usage = {
    input_tokens: input - cached - written,
    cache_read_input_tokens: cached,
    cache_creation_input_tokens: written,
    output_tokens: output,
  };
  const stop_reason = calls.length > 0 ? 'tool_use' : 'end_turn';
  const message = {
    id,
    type: 'message',
    role: 'assistant',
    model: 'm',
    content: blocks.map(([block]) => block),
    stop_reason,
    usage,
  };
  const events = blocks.flatMap(([block, empty, deltas], index) => [
    { type: 'content_block_start', index, content_block: { ...block, ...empty } },
    ...deltas.map((delta) => ({ type: 'content_block_delta', index, delta })),
    { type: 'content_block_stop', index },
  ]);
  const start = {
    type: 'message_start',
    message: { ...message, content: [], stop_reason: null, usage: { ...usage, output_tokens: 1 } },
  };
  return [
    message,
    [
      start,
      ...events,
      { type: 'message_delta', delta: { stop_reason }, usage: { output_tokens: output } },
      { type: 'message_stop' },
    ].map(sse),
  ];
}

function gemini({ thought, signature, text, calls, counts = COUNTS, signsText = false }) {
  const parts = [
    ...when(thought, { text: thought, thought: true }),
    ...halves(text).map((text) => ({ text })),
    ...when(signsText && calls.length === 0, { text: '', thoughtSignature: signature }),
    ...calls.map(({ name, args }, index) => ({
      functionCall: { name, args: JSON.parse(args) },
      thoughtSignature: index === 0 ? signature : undefined,
    })),
  ];
  const usageMetadata = {
    promptTokenCount: counts.input,
    cachedContentTokenCount: counts.cached,
    candidatesTokenCount: counts.output - 5,
    thoughtsTokenCount: 5,
    totalTokenCount: counts.input + counts.output,
  };
  const chunk = (parts, last) => ({
    candidates: [{ content: { role: 'model', parts }, ...(last && { finishReason: 'STOP' }) }],
    responseId: `r${signature}`,
    ...(last && { usageMetadata }),
  });
  return [chunk(parts, true), parts.map((part, index) => sse(chunk([part], index === parts.length - 1)))];
}

function bedrock({ thought, signature, text, calls, counts = COUNTS }) {
  const { input, cached, written, output } = counts;
  const blocks = [
    ...when(thought, [
      { reasoningContent: { reasoningText: { text: thought, signature } } },
      [{ reasoningContent: { text: thought } }, { reasoningContent: { signature } }],
    ]),
    [{ text }, halves(text).map((text) => ({ text }))],
    ...calls.map(({ id: toolUseId, name, args }) => [
      { toolUse: { toolUseId, name, input: JSON.parse(args) } },
      halves(args).map((input) => ({ toolUse: { input } })),
      { toolUse: { toolUseId, name } },
    ]),
  ];
  const usage = {
    inputTokens: input - cached - (written ?? 0),
    cacheReadInputTokens: cached,
    cacheWriteInputTokens: written,
    outputTokens: output,
    totalTokens: input + output,
  };
  const stopReason = calls.length > 0 ? 'tool_use' : 'end_turn';
  const events = blocks.flatMap(([, deltas, start], contentBlockIndex) => [
    ...when(start, awsEvent('contentBlockStart', { contentBlockIndex, start })),
    ...deltas.map((delta) => awsEvent('contentBlockDelta', { contentBlockIndex, delta })),
    awsEvent('contentBlockStop', { contentBlockIndex }),
  ]);
  return [
    {
      output: { message: { role: 'assistant', content: blocks.map(([block]) => block) } },
      stopReason,
      usage,
    },
    [
      awsEvent('messageStart', { role: 'assistant' }),
      ...events,
      awsEvent('messageStop', { stopReason }),
      awsEvent('metadata', { usage }),
    ],
  ];
}

function cohere({ thought, text, calls }) {
  const content = [...when(thought, { type: 'thinking', thinking: thought }), { type: 'text', text }];
  const tool_calls = calls.map(({ id, name, args }) => ({
    id,
    type: 'function',
    function: { name, arguments: args },
  }));
  const end = {
    finish_reason: calls.length > 0 ? 'TOOL_CALL' : 'COMPLETE',
    usage: {
      tokens: { input_tokens: 100, output_tokens: 20 },
      billed_units: { input_tokens: 7, output_tokens: 3 },
      cached_tokens: 40,
    },
  };
  const events = [
    { type: 'message-start', id: 'c1', delta: { message: { role: 'assistant' } } },
    ...content.map((part, index) => ({
      type: 'content-delta',
      index,
      delta: { message: { content: part } },
    })),
    ...tool_calls.flatMap((call, index) => [
      { type: 'tool-call-start', index, delta: { message: { tool_calls: call } } },
      { type: 'tool-call-end', index },
    ]),
    { type: 'message-end', delta: end },
  ];
  return [{ id: 'c1', message: { role: 'assistant', content, tool_calls }, ...end }, events.map(sse)];
}

export const REPLIES = { chat, responses, anthropic, gemini, bedrock, cohere };

/** One of Anthropic's events as Bedrock's InvokeModel sends it. */
export const invokeChunk = (event) =>
  awsEvent('chunk', { bytes: Buffer.from(/^data: (.*)/m.exec(event)[1]).toString('base64') });
