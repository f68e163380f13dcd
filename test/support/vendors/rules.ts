/** What each real provider refuses, written apart from Weir's code. Each function gives the first fault. */

class Refusal extends Error {}

function need(condition, message) {
  if (!condition) throw new Refusal(message);
}

const only = (object, allowed, where) => {
  for (const name of Object.keys(object))
    need(allowed.split(' ').includes(name), `${where}: unknown field ${name}`);
};
const isObject = (value) => typeof value === 'object' && value !== null && !Array.isArray(value);
const unique = (values) => new Set(values).size === values.length;
const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
const isBase64 = (text) => /^[A-Za-z0-9+/]+={0,2}$/.test(text);

/** What the scripted models sign with. Anything else is taken for a forgery, except in recorded requests. */
export const signatureOf = (issuer, step) => btoa(`${issuer} signed step ${step} ~~~???`);
export const thoughtOf = (step) => `Thinking about step ${step}, in 北京.`;
const isForeign = (signature, issuer) =>
  /^weir1:|signed step/.test(Buffer.from(signature, 'base64').toString()) &&
  !atob(signature).startsWith(`${issuer} signed`);

function closedObjects(schema) {
  if (!isObject(schema)) return;
  need(
    schema.type !== 'object' || schema.additionalProperties === false,
    'additionalProperties must be false',
  );
  need(!('minimum' in schema || 'maxLength' in schema), 'bounds are not supported');
  for (const inner of [
    schema.items,
    ...Object.values(schema.properties ?? {}),
    ...Object.values(schema.$defs ?? {}),
    ...(schema.anyOf ?? []),
  ])
    closedObjects(inner);
}

function claudeRules({ turns, thinking, maxTokens, temperature, topP, forced, schema }) {
  need(
    temperature === undefined || (temperature <= 1 && topP === undefined),
    'temperature is over 1, or beside top_p',
  );
  closedObjects(schema);
  for (const { thought, signature } of turns
    .flatMap(({ blocks }) => blocks)
    .filter((block) => 'thought' in block)) {
    need(signature && !isForeign(signature, 'claude'), 'Invalid `signature` in `thinking` block');
    const step = /^claude signed step (\d)/.exec(Buffer.from(signature, 'base64').toString())?.[1];
    need(!step || thought === thoughtOf(step), 'thinking blocks cannot be modified');
  }
  if (thinking?.type !== 'enabled') return;
  need(
    thinking.budget_tokens >= 1024 && thinking.budget_tokens < maxTokens,
    'budget_tokens must be from 1024 and below max_tokens',
  );
  need(!forced && temperature === undefined, 'thinking rules out forced tools and temperature');
  const first =
    turns[
      turns.findLastIndex(({ role, blocks }) => role === 'user' && !blocks.some((block) => block.result)) + 1
    ];
  need(
    !first || 'thought' in first.blocks[0] || first.blocks[0].redacted,
    'the final assistant turn must start with a thinking block',
  );
}

/** For turns of `{ role, blocks: [{ call } | { result } | { text } | ...] }`. */
function alternatingRules(turns, idPattern) {
  need(turns[0]?.role === 'user', "the first message must be the user's");
  for (const [index, { role, blocks }] of turns.entries()) {
    need(
      role !== turns[index - 1]?.role && blocks.length > 0,
      'roles must alternate, and messages have content',
    );
    for (const { text } of blocks) need(text === undefined || text.trim(), 'text must not be blank');
    const calls = (turns[index - 1]?.blocks ?? []).flatMap(({ call }) => call ?? []);
    need(
      same(
        blocks.flatMap(({ result }) => result ?? []),
        calls,
      ) && blocks.slice(0, calls.length).every(({ result }) => result),
      'results must come first, one for each call',
    );
  }
  const ids = turns.flatMap(({ blocks }) => blocks.flatMap(({ call }) => call ?? []));
  need(unique(ids) && ids.every((id) => idPattern.test(id)), `bad tool ids: ${ids}`);
}

function toolRules(tools, nameOf, schemaOf) {
  need(tools === undefined || tools.length > 0, 'tools must not be empty');
  for (const tool of tools ?? [])
    need(
      /^[a-zA-Z_][\w-]{0,63}$/.test(nameOf(tool)) && schemaOf(tool)?.type === 'object',
      `bad tool ${nameOf(tool)}`,
    );
}

function anthropic(body, { path, headers }) {
  const isCloud = path.includes('/publishers/') || path.includes('/invoke');
  const fields =
    'max_tokens messages system tools tool_choice thinking output_config temperature top_p top_k stop_sequences metadata cache_control stream';
  only(body, `${fields} ${isCloud ? 'anthropic_version anthropic_beta' : 'model'}`, 'body');
  need(
    body.max_tokens > 0 && (isCloud ? body.anthropic_version : headers['anthropic-version']),
    'max_tokens and the version are required',
  );
  toolRules(
    body.tools,
    (tool) => tool.name,
    (tool) => tool.input_schema,
  );
  need(body.tools || !body.tool_choice, 'tool_choice needs tools');
  need(
    (JSON.stringify(body).match(/"cache_control"/g) ?? []).length <= 4,
    'at most four cache_control blocks',
  );
  const read = (block) => {
    if (block.type === 'tool_use') need(isObject(block.input), 'input must be an object');
    if (block.source?.type === 'base64')
      need(/^(image\/(png|jpeg|gif|webp)|application\/pdf)$/.test(block.source.media_type), 'bad media_type');
    const kinds = {
      text: { text: block.text },
      tool_use: { call: block.id },
      tool_result: { result: block.tool_use_id },
      thinking: { thought: block.thinking, signature: block.signature },
      redacted_thinking: { redacted: true },
      image: {},
      document: {},
    };
    need(kinds[block.type], `unknown block ${block.type}`);
    return kinds[block.type];
  };
  for (const [index, { role }] of body.messages.entries())
    need(
      role !== 'system' ||
        (body.messages[index - 1]?.role === 'user' &&
          (body.messages[index + 1]?.role ?? 'assistant') === 'assistant'),
      'a system message must follow a user and precede an assistant',
    );
  const turns = body.messages
    .filter(({ role }) => role !== 'system')
    .map(({ role, content }) => ({
      role,
      blocks: typeof content === 'string' ? [{ text: content }] : content.map(read),
    }));
  alternatingRules(turns, /^[\w-]+$/);
  const { thinking, max_tokens: maxTokens, temperature, top_p: topP } = body;
  claudeRules({
    turns,
    thinking,
    maxTokens,
    temperature,
    topP,
    forced: ['any', 'tool'].includes(body.tool_choice?.type),
    schema: body.output_config?.format?.schema,
  });
}

function bedrock(body, { path }) {
  only(body, 'messages system toolConfig inferenceConfig outputConfig additionalModelRequestFields', 'body');
  const specs = body.toolConfig?.tools.flatMap(({ toolSpec }) => toolSpec ?? []);
  toolRules(
    specs,
    (tool) => tool.name,
    (tool) => tool.inputSchema.json,
  );
  need(
    (specs ?? []).every(({ description }) => description !== ''),
    'a description must not be empty',
  );
  const all = body.messages.flatMap(({ content }) => content);
  const nested = [...all, ...all.flatMap(({ toolResult }) => toolResult?.content ?? [])];
  for (const block of [...nested, ...(body.system ?? [])])
    need(Object.keys(block).length === 1 && block.text !== '', 'a block has one member, and no empty text');
  need(specs || !all.some(({ toolUse }) => toolUse), 'toolConfig is required with toolUse');
  const names = nested.flatMap(({ document }) => document?.name ?? []);
  need(
    unique(names) && names.every((name) => /^[A-Za-z0-9()[\]-]+( [A-Za-z0-9()[\]-]+)*$/.test(name)),
    'bad document name',
  );
  for (const { content } of body.messages)
    need(
      !content.some(({ document }) => document) || content.some(({ text }) => text),
      'a document needs text',
    );
  for (const { source } of nested.flatMap(({ image, document, video }) => image ?? document ?? video ?? []))
    need(source.s3Location?.uri.startsWith('s3://') || isBase64(source.bytes), 'bad source');

  const read = ({ text, toolUse, toolResult, reasoningContent: reasoning }) => {
    if (!reasoning) return { text, call: toolUse?.toolUseId, result: toolResult?.toolUseId };
    return reasoning.redactedContent
      ? { redacted: true }
      : { thought: reasoning.reasoningText.text, signature: reasoning.reasoningText.signature };
  };
  const turns = body.messages.map(({ role, content }) => ({
    role,
    blocks: content.filter(({ cachePoint }) => !cachePoint).map(read),
  }));
  alternatingRules(turns, /^[\w-]{1,64}$/);
  const { toolChoice } = body.toolConfig ?? {};
  const schema = body.outputConfig && JSON.parse(body.outputConfig.textFormat.structure.jsonSchema.schema);
  if (path.includes('claude'))
    claudeRules({
      turns,
      ...body.inferenceConfig,
      thinking: body.additionalModelRequestFields?.thinking,
      forced: toolChoice?.any || toolChoice?.tool,
      schema,
    });
  else
    need(
      !body.outputConfig && !all.some(({ reasoningContent }) => reasoningContent),
      'Nova takes no outputConfig or foreign reasoning',
    );
}

function gemini(body, { path }) {
  const issuer = path.includes('/projects/') ? 'vertex' : 'gemini';
  only(body, 'contents systemInstruction tools toolConfig generationConfig', 'body');
  const declared = body.tools?.flatMap(({ functionDeclarations }) => functionDeclarations);
  toolRules(
    declared,
    (tool) => tool.name,
    (tool) => tool.parametersJsonSchema,
  );
  for (const tool of declared ?? []) only(tool, 'name description parametersJsonSchema', 'declaration');
  const config = body.generationConfig ?? {};
  need(
    !config.responseJsonSchema || config.responseMimeType === 'application/json',
    'a schema needs its MIME type',
  );
  need(
    config.thinkingConfig?.thinkingBudget === undefined || !config.thinkingConfig.thinkingLevel,
    'a budget and a level exclude each other',
  );
  need((body.contents[0]?.role ?? 'user') === 'user', "the first content must be the user's");

  const turns = [];
  for (const { role = 'user', parts } of body.contents) {
    need(['user', 'model'].includes(role) && parts.length > 0, 'a content needs a role and parts');
    if (role === 'model' && turns.at(-1).role === role) turns.at(-1).parts.push(...parts);
    else turns.push({ role, parts: [...parts] });
  }
  const roundStart = turns.findLastIndex(
    ({ role, parts }) => role === 'user' && parts.some(({ text }) => text),
  );
  for (const [index, { role, parts }] of turns.entries()) {
    for (const part of parts) {
      only(part, 'text thought thoughtSignature inlineData fileData functionCall functionResponse', 'part');
      need(
        !part.inlineData || (part.inlineData.mimeType && isBase64(part.inlineData.data)),
        'bad inlineData',
      );
      need(
        !part.functionResponse || isObject(part.functionResponse.response),
        'a response must be an object',
      );
      need(
        !part.thoughtSignature || !isForeign(part.thoughtSignature, issuer),
        'Thought signature is not valid.',
      );
    }
    const called = (turns[index - 1]?.parts ?? []).flatMap(({ functionCall }) => functionCall?.name ?? []);
    need(
      role === 'model' ||
        same(
          parts.flatMap(({ functionResponse }) => functionResponse?.name ?? []),
          called,
        ),
      'the response parts must equal the call parts',
    );
    need(called.length === 0 || parts.length === called.length, 'responses must have a turn to themselves');
    const first = parts.find(({ functionCall }) => functionCall);
    need(
      !first || index < roundStart || first.thoughtSignature,
      'Function call is missing a thought_signature',
    );
  }
}

function messageRules(messages, { idPattern = /^.{1,40}$/, fields, parts }) {
  let open = [];
  for (const message of messages) {
    const { role, content, tool_calls: calls = [] } = message;
    only(message, `role content tool_calls tool_call_id ${fields}`, role);
    need(
      role === 'tool' ? open.shift() === message.tool_call_id : open.length === 0,
      'each call needs its tool message, in order',
    );
    need(typeof content === 'string' || Array.isArray(content) || calls.length > 0, 'content is required');
    for (const part of Array.isArray(content) ? content : []) {
      need(
        part.type === 'text' ||
          (role === 'assistant' && part.type === 'thinking' && parts.includes(part.type)) ||
          (role === 'user' && parts.includes(part.type)),
        `${part.type} is not allowed in a ${role} message`,
      );
      only(part, `type ${part.type}${parts.includes('file') ? ' prompt_cache_breakpoint' : ''}`, 'part');
    }
    for (const { id, function: called } of calls)
      need(
        idPattern.test(id) && !id.includes('__ts_') && typeof called.arguments === 'string',
        `bad call ${id}`,
      );
    if (calls.length > 0) open = calls.map(({ id }) => id);
  }
  need(open.length === 0, 'calls lack their results');
}

function chat(body, { path }) {
  const [mistral, deepseek] = [/mistral/, /deepseek|^\/own/].map((name) => name.test(path));
  const common =
    'model messages tools tool_choice parallel_tool_calls response_format reasoning_effort stream prompt_cache_key';
  const sampling = 'max_tokens temperature top_p stop presence_penalty frequency_penalty';
  only(
    body,
    `${common} ${mistral ? sampling : deepseek ? `${sampling} seed user stream_options` : 'max_completion_tokens seed user stream_options prompt_cache_retention prompt_cache_options'}`,
    'body',
  );
  toolRules(
    body.tools,
    (tool) => tool.function.name,
    (tool) => tool.function.parameters,
  );
  need(
    body.tools || (!body.tool_choice && body.parallel_tool_calls === undefined),
    'tool_choice needs tools',
  );
  need(
    body.response_format?.type !== 'json_schema' || body.response_format.json_schema.name,
    'a schema needs a name',
  );
  const format = body.response_format;
  need(
    format?.type !== 'json_schema' || (!deepseek && format.json_schema.schema.type !== 'array'),
    'this schema is not supported',
  );
  need(
    format?.type !== 'json_object' || /json/i.test(JSON.stringify(body.messages)),
    'JSON mode needs the word',
  );
  need(!mistral || !body.reasoning_effort, 'reasoning_effort is not enabled for this model');
  need(
    !mistral ||
      !body.messages
        .map(({ role }) => role)
        .join()
        .includes('tool,user'),
    'a user may not follow a tool',
  );
  const fields = 'refusal parsed reasoning_content';
  messageRules(body.messages, {
    idPattern: mistral ? /^[A-Za-z0-9]{9}$/ : undefined,
    fields,
    parts: mistral || deepseek ? ['image_url'] : ['image_url', 'file', 'input_audio'],
  });
  const round = body.messages.slice(body.messages.findLastIndex(({ role }) => role === 'user'));
  if (deepseek)
    need(
      round.every((message) => !message.tool_calls || 'reasoning_content' in message),
      'reasoning_content must be passed back',
    );
}

function responses(body) {
  only(
    body,
    'model input instructions tools tool_choice parallel_tool_calls text reasoning max_output_tokens user store include stream prompt_cache_key prompt_cache_retention prompt_cache_options',
    'body',
  );
  need((body.max_output_tokens ?? 16) >= 16, 'max_output_tokens must be at least 16');
  toolRules(
    body.tools,
    (tool) => tool.name,
    (tool) => tool.parameters,
  );
  need(
    (body.tools ?? []).every(({ strict }) => strict !== undefined),
    'a tool that does not say would be strict',
  );
  const idsOf = (type) => body.input.filter((item) => item.type === type).map(({ call_id }) => call_id);
  need(
    same(idsOf('function_call'), idsOf('function_call_output')) &&
      idsOf('function_call').every((id) => /^.{1,64}$/.test(id)),
    'calls and outputs must pair up',
  );
  for (const [index, item] of body.input.entries()) {
    if (item.type === 'reasoning')
      need(
        item.id && item.summary && body.input[index + 1] && !isForeign(item.encrypted_content, 'openai'),
        'The encrypted content could not be verified.',
      );
    for (const { type } of Array.isArray(item.content) ? item.content : [])
      need(type.startsWith(item.role === 'assistant' ? 'output_' : 'input_'), `${type} is not allowed here`);
  }
}

function cohere(body) {
  only(
    body,
    'model messages tools strict_tools tool_choice response_format thinking max_tokens temperature p k seed stop_sequences presence_penalty frequency_penalty stream',
    'body',
  );
  toolRules(
    body.tools,
    (tool) => tool.function.name,
    (tool) => tool.function.parameters,
  );
  need(
    [undefined, 'REQUIRED', 'NONE'].includes(body.tool_choice) &&
      !(body.tools && body.response_format) &&
      (body.p ?? 0) <= 0.99,
    'bad options',
  );
  messageRules(body.messages, { fields: 'tool_plan', parts: ['image_url', 'thinking'] });
}

export function faultIn(wire, call) {
  try {
    ({ anthropic, bedrock, gemini, chat, responses, cohere })[wire](call.body, call);
    return undefined;
  } catch (error) {
    return error instanceof Refusal ? error.message : `malformed request: ${error.stack}`;
  }
}
