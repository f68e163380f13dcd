import { JsonNode } from '../../base/json-node.ts';
import { sealReasoning } from '../neutral/signatures.ts';
import { findNamed, findNamedInForm } from './find-named.ts';

const namedIn = (body, options?) =>
  findNamed(JsonNode.parse(typeof body === 'string' ? body : JSON.stringify(body)), options);
const listed = ({ state }) => state.map(({ need, kind, id }) => `${need} ${kind} ${id}`);
const item = (fields) => ({ input: [{ type: 'never_seen', ...fields }] });
const REAL_FILE = 'file-7qh8AjzrjyRGiQ7kaFybfG';

test.each([
  [item({ file_id: 'a' }), 'own file a'],
  [item({ deep: [[{ sourceFileIds: ['a'] }]] }), 'own file a'],
  [item({ fILE_ID: 'a' }), 'own file a'],
  [item({ parameters: { file_id: 'a' }, name: 'x' }), 'own file a'],
  [item({ metadata: { file_id: 'a' } }), 'own file a'],
  [item({ variables: { file_id: 'a' } }), 'own file a'],
  [item({ attachment: REAL_FILE }), `own file ${REAL_FILE}`],
  [item({ attachments: ['file-a'] }), 'prefer file file-a'],
  [item({ mounts: { 'file-a': '/a' } }), 'prefer file file-a'],
  [item({ sandbox: 'cntr_a' }), 'prefer container cntr_a'],
  [item({ environment: { container_id: 'a' } }), 'prefer container a'],
  [item({ tools: [{ container: { id: 'a' } }] }), 'claim container a'],
  [item({ response_id: 'resp_a' }), 'own response resp_a'],
  [item({ items: [{ type: 'item_reference', id: 'a' }] }), 'own item a'],
  [item({ thing_id: 'a' }), 'prefer item a'],
  [
    { input: [{ type: 'function_call_output', output: [{ type: 'input_file', file_id: 'a' }] }] },
    'own file a',
  ],
  [{ prompt: { variables: { metadata: { type: 'input_file', file_id: 'a' } } } }, 'own file a'],
  [{ prompt_cache_options: { comparison_response_id: 'resp_a' } }, 'prefer item resp_a'],
  [{ input: [{ content: [{ annotations: [{ file_id: REAL_FILE }] }] }] }, `prefer file ${REAL_FILE}`],
  [{ extra_body: { google: { cached_content: 'cachedContents/a' } } }, 'claim cache cachedContents/a'],
  [{ messages: [{ audio: { id: 'audio_1' } }] }, 'prefer audio audio_1'],
  [
    {
      messages: [
        { signature: sealReasoning({ text: '', signature: { issuer: 'o', data: 'x', id: 'rs_a' } }) },
      ],
    },
    'prefer item rs_a',
  ],
])('finds the id in %j', (body, found) => {
  expect(listed(namedIn(body))).toEqual([found]);
});

const DATA = { file_id: REAL_FILE, container: 'cntr_a', model: 'm', type: 'image_generation' };
const RESULT = { file_id: REAL_FILE };

test.each([
  { input: REAL_FILE, instructions: REAL_FILE, user: REAL_FILE, metadata: DATA },
  { messages: [{ role: 'user', name: 'file-a', content: [{ type: 'text', text: REAL_FILE }] }] },
  {
    messages: [{ role: 'assistant', model: 'm', tool_calls: [{ function: { name: 'f', arguments: DATA } }] }],
  },
  { messages: [{ role: 'tool', content: RESULT }] },
  { messages: [{ content: [{ type: 'tool_use', name: 'file_read', input: DATA }] }] },
  { messages: [{ content: [{ toolUse: { input: DATA } }, { toolResult: { content: [{ json: DATA }] } }] }] },
  { contents: [{ parts: [{ functionCall: { args: DATA } }, { function_response: { response: DATA } }] }] },
  {
    input: [
      { type: 'function_call_output', output: REAL_FILE },
      { type: 'tool_search_call', arguments: DATA },
    ],
  },
  {
    tools: [
      { type: 'function', parameters: DATA },
      { name: 'f', input_schema: DATA, input_examples: [DATA] },
    ],
  },
  { tools: [{ type: 'namespace', tools: [{ type: 'function', parameters: DATA }] }] },
  {
    tools: [{ functionDeclarations: [{ name: 'f', parameters: DATA }] }],
    generationConfig: { responseSchema: DATA },
  },
  { tools: [{ type: 'mcp', headers: DATA, allowed_tools: ['file-search'] }] },
  { toolConfig: { tools: [{ toolSpec: { name: 'f', inputSchema: { json: DATA } } }] } },
  {
    text: { format: { type: 'json_schema', schema: DATA } },
    response_format: { json_schema: { schema: DATA } },
  },
  { prompt: { id: 'pmpt_1', variables: { file_id: REAL_FILE, model: 'm' } }, user_profile_id: 'a' },
  { tool_choice: { type: 'allowed_tools', tools: [{ type: 'image_generation' }] } },
])("finds nothing in the client's own %j", (body) => {
  expect(namedIn(body)).toEqual({ state: [], innerModels: [] });
});

test.each([
  '{"input":[{"file_id":"a","file_id":null}]}',
  '{"input":[{"file_id":"a","file\\u005fid" : null}]}',
  '{"input":[0,{"content":[{"file_id":"a"}],"content":"Hi"}]}',
  '{"input":[{"source":"cntr_a","source":""}]}',
  '{"tools":[{"type":"other","type":"function","parameters":{"file_id":"a"}}]}',
  '{"tools":[{"type":"function","parameters":{"a":[]}},{"model":"a","model":"b"}]}',
])('refuses %s', (text) => {
  expect(() => namedIn(text)).toThrow(/appears twice|backslashes/);
});

test.each([
  '{"tools":[{"type":"function","parameters":{"type":{},"type":"object"}}]}',
  '{"messages":[{"role":"user","content":"a:b","content":"c"},{"role":"user"}]}',
])('lets %s pass, which hides nothing', (text) => {
  expect(namedIn(text).state).toEqual([]);
});

test('finds the models of tools, and a default', () => {
  const body = {
    tools: [{ type: 'image_generation', svg: { model: 'a' } }],
    input: [{ role: 'developer', tools: [{ type: 'advisor', parameters: { model: 'b' } }] }],
    moderation: { model: 'c' },
  };
  expect(namedIn(body).innerModels.map(({ name, isTool }) => [name, isTool])).toEqual([
    ['gpt-image-1', true],
    ['a', true],
    ['b', true],
    ['c', false],
  ]);
});

test('finds ids in a form, also in a field of JSON', () => {
  const form = [
    ['prompt', REAL_FILE],
    ['refs[0][file_ids][]', 'a'],
    ['options', '{"file_id": "b"}'],
  ];
  expect(listed(findNamedInForm(form))).toEqual(['own file a', 'own file b']);
});

test('stops at the limits', () => {
  const many = (count, make) => Array.from({ length: count }, (_, index) => make(`n${index}`));
  expect(() => namedIn(item({ file_ids: many(10_001, String) }))).toThrow('at most 10000');
  expect(() => namedIn({ tools: many(65, (model) => ({ model })) })).toThrow('at most 64');
  expect(() => namedIn(item({ refs: Array(200_000).fill('file-a') }))).toThrow('too many ids');
});
