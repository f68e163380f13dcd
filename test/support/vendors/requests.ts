/** For each route that takes JSON, a valid request that uses as much of it as one can. */

const DATA = 'iVBORw0KGgo=';
const IMAGE = `data:image/png;base64,${DATA}`;
const ENVELOPE = btoa('weir1:{"issuer":"anthropic","data":"c2ln","text":"Hmm"}');
const SIGNED_ID = 'a__ts_gemini_c2ln';
const cache_control = { type: 'ephemeral', ttl: '1h' };
const schema = {
  type: 'object',
  description: 'A place',
  properties: { city: { type: 'array', minItems: 2, description: 'Names', items: { type: 'string' } } },
  anyOf: [{ properties: { zip: { type: 'number', minimum: 1 } } }],
  $defs: { other: { enum: [1] } },
};
const named = { name: 'f', description: 'Looks up', parameters: schema, strict: true };
const common = { model: 'm', fallbacks: ['other'], stream: true, temperature: 1, top_p: 0.5 };

const chat = {
  ...common,
  messages: [
    { role: 'system', content: 'Be brief', cache_control },
    {
      role: 'user',
      content: [
        { type: 'text', text: 'Hi', cache_control },
        { type: 'image_url', image_url: { url: IMAGE, detail: 'low' } },
        { type: 'file', file: { filename: 'a.txt', file_data: DATA } },
      ],
    },
    {
      role: 'assistant',
      content: 'So',
      reasoning_content: 'Hmm',
      reasoning_details: [{ type: 'reasoning.text', text: 'Hmm', signature: ENVELOPE, id: 'r', format: 'x' }],
      tool_calls: [{ id: SIGNED_ID, type: 'function', function: { name: 'f', arguments: '{"a":1}' } }],
    },
    { role: 'tool', tool_call_id: SIGNED_ID, content: 'Sunny' },
  ],
  tools: [{ type: 'function', function: named }],
  tool_choice: {
    type: 'allowed_tools',
    allowed_tools: { mode: 'auto', tools: [{ function: { name: 'f' } }] },
  },
  response_format: { type: 'json_schema', json_schema: { name: 'x', schema, strict: true } },
  reasoning: { effort: 'low', max_tokens: 2000 },
  stream_options: { include_usage: true },
  max_tokens: 4000,
  modalities: ['text'],
  logit_bias: { 1: 2 },
  stop: ['x'],
  user: 'u',
  service_tier: 'auto',
  n: 1,
};

const responses = {
  ...common,
  instructions: 'Be brief',
  input: [
    {
      role: 'user',
      content: [
        { type: 'input_text', text: 'Hi' },
        { type: 'input_image', image_url: IMAGE },
        { type: 'input_file', filename: 'a.txt', file_data: DATA },
      ],
    },
    { type: 'reasoning', id: 'rs_1', summary: [{ text: 'Hmm' }], encrypted_content: ENVELOPE },
    { type: 'function_call', call_id: SIGNED_ID, name: 'f', namespace: 'n', arguments: '{}' },
    { type: 'custom_tool_call', call_id: 'b', name: 'patch', input: 'x' },
    { type: 'function_call_output', call_id: SIGNED_ID, output: 'Sunny' },
    { type: 'custom_tool_call_output', call_id: 'b', output: [{ type: 'input_text', text: 'Done' }] },
  ],
  tools: [
    { type: 'namespace', name: 'n', tools: [{ type: 'function', ...named }] },
    { type: 'custom', name: 'patch', format: { syntax: 'lark', definition: 'x' } },
    { type: 'code_interpreter', container: { file_ids: ['file-1'] } },
  ],
  tool_choice: 'auto',
  text: { format: { type: 'json_schema', name: 'x', schema: { ...schema, type: 'array' } } },
  reasoning: { effort: 'high', summary: 'auto' },
  include: ['reasoning.encrypted_content'],
  metadata: { a: 'b' },
  max_output_tokens: 4000,
  store: false,
};

const messages = {
  ...common,
  system: [{ type: 'text', text: 'Be brief', cache_control }],
  messages: [
    {
      role: 'user',
      content: [
        { type: 'image', source: { type: 'base64', media_type: 'image/png', data: DATA } },
        { type: 'document', title: 'A', source: { type: 'content', content: [{ type: 'text', text: 'x' }] } },
        { type: 'search_result', title: 'A', source: 'b', content: [{ text: 'c' }] },
      ],
    },
    {
      role: 'assistant',
      content: [
        { type: 'thinking', thinking: 'Hmm', signature: ENVELOPE },
        { type: 'redacted_thinking', data: 'c2ln' },
        { type: 'tool_use', id: SIGNED_ID, name: 'f', input: { a: 1 } },
      ],
    },
    {
      role: 'user',
      content: [{ type: 'tool_result', tool_use_id: SIGNED_ID, content: 'x', is_error: true }],
    },
  ],
  tools: [{ name: 'f', input_schema: schema, strict: true, cache_control }],
  tool_choice: { type: 'auto', disable_parallel_tool_use: true },
  thinking: { type: 'enabled', budget_tokens: 2000 },
  output_config: { effort: 'low', format: { type: 'json_schema', schema } },
  metadata: { user_id: 'u' },
  stop_sequences: ['x'],
  max_tokens: 4000,
};

const generate = {
  systemInstruction: { parts: [{ text: 'Be brief' }] },
  contents: [
    { role: 'user', parts: [{ text: 'Hi' }, { inline_data: { mime_type: 'image/png', data: DATA } }] },
    {
      role: 'model',
      parts: [
        { text: 'Hmm', thought: true, thoughtSignature: ENVELOPE },
        { functionCall: { id: 'a', name: 'f', args: { a: 1 } }, thoughtSignature: 'c2ln' },
      ],
    },
    { role: 'user', parts: { functionResponse: { id: 'a', name: 'f', response: { output: 'Sunny' } } } },
  ],
  tools: [
    { functionDeclarations: [{ name: 'f', parameters: { ...schema, nullable: true, max_items: '2' } }] },
  ],
  toolConfig: { functionCallingConfig: { mode: 'ANY', allowedFunctionNames: ['f'] } },
  generationConfig: {
    maxOutputTokens: 4000,
    candidateCount: 1,
    stopSequences: ['x'],
    responseModalities: ['TEXT'],
    responseMimeType: 'application/json',
    responseJsonSchema: schema,
    thinkingConfig: { thinkingBudget: 2000, includeThoughts: true },
  },
};

const converse = {
  system: [{ text: 'Be brief' }, { cachePoint: { type: 'default' } }],
  messages: [
    {
      role: 'user',
      content: [
        { image: { format: 'png', source: { bytes: DATA } } },
        { document: { name: 'a', format: 'txt', source: { text: 'x' } } },
      ],
    },
    {
      role: 'assistant',
      content: [
        { reasoningContent: { reasoningText: { text: 'Hmm', signature: ENVELOPE } } },
        { toolUse: { toolUseId: SIGNED_ID, name: 'f', input: { a: 1 } } },
      ],
    },
    { role: 'user', content: [{ toolResult: { toolUseId: SIGNED_ID, content: [{ json: { a: 1 } }] } }] },
  ],
  toolConfig: {
    tools: [{ toolSpec: { name: 'f', inputSchema: { json: schema } } }],
    toolChoice: { auto: {} },
  },
  inferenceConfig: { maxTokens: 4000, stopSequences: ['x'] },
  additionalModelRequestFields: { thinking: { type: 'enabled', budget_tokens: 2000 }, anthropic_beta: ['b'] },
  outputConfig: { textFormat: { structure: { jsonSchema: { name: 'x', schema: JSON.stringify(schema) } } } },
};

const embed = { model: 'm', content: { parts: [{ text: 'a' }] }, taskType: 'RETRIEVAL_QUERY' };
const image = { model: 'm', prompt: 'A cat', n: 2, size: '1024x1024', quality: 'low', partial_images: 1 };
const video = { model: 'm', prompt: 'A cat', seconds: 4, size: '720x1280' };

export const REQUESTS = {
  '/v1/chat/completions': chat,
  '/v1/responses': responses,
  '/v1/responses/input_tokens': responses,
  '/v1/messages': messages,
  '/v1/messages/count_tokens': messages,
  '/v1beta/models/m:streamGenerateContent': generate,
  '/v1beta/models/m:countTokens': { generateContentRequest: { model: 'm', contents: generate.contents } },
  '/bedrock/model/m/converse-stream': converse,
  '/bedrock/model/m/invoke-with-response-stream': {
    ...messages,
    anthropic_version: 'v',
    anthropic_beta: ['b'],
  },
  '/bedrock/model/m/count-tokens': { input: { converse } },
  '/v1/responses/compact': responses,
  '/v1/completions': { ...common, prompt: ['a', 'b'], max_tokens: 5, best_of: 1, echo: true, stop: 'x' },
  '/v1/embeddings': { model: 'm', input: ['a'], dimensions: 2, encoding_format: 'base64', input_type: 'x' },
  '/v1beta/models/m:embedContent': embed,
  '/v1beta/models/m:batchEmbedContents': { requests: [embed] },
  '/v1/rerank': { model: 'm', query: 'a', documents: ['b', { text: 'c' }], return_documents: true },
  '/v1/audio/speech': { model: 'm', input: 'Hi', voice: 'alloy', speed: 1, response_format: 'mp3' },
  '/v1/images/generations': image,
  '/v1/images/edits': { ...image, images: [{ file_id: 'file-1' }], mask: { image_url: IMAGE } },
  '/v1/videos': { ...video, input_reference: { file_id: 'file-1' } },
  '/openai/videos': { ...video, input_reference: IMAGE, fallbacks: ['other'] },
  '/v1/batches': {
    endpoint: '/v1/embeddings',
    model: 'm',
    requests: [{ custom_id: 'a', url: '/v1/embeddings', body: { input: 'a' } }],
  },
};
