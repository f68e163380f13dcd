import { failure } from '../../support/media.ts';
import {
  grant,
  keyWithCredential,
  keyWithToken,
  MODEL,
  providerAt,
  tokenOf,
} from '../../support/resources.ts';
import { startStandIn } from '../../support/stand-in.ts';
import { signatureOf, thoughtOf } from '../../support/vendors/rules.ts';
import { TOOL } from '../../support/vendors/sdks.ts';
import {
  agentAnswer,
  reply,
  resultOf,
  startStrictProviders,
  targetNamed,
} from '../../support/vendors/strict-providers.ts';
import { times } from '../../support/wait.ts';
import { MESSAGES } from '../../support/weir.ts';
import type { StoredCase } from './case.ts';

const SIGNATURES = 'Wrapped signatures, which clients keep';
const LOOKUP = { name: TOOL.name, description: TOOL.description, parameters: TOOL.schema };
const clientOf = (gateway, key = 'app') => gateway.sdk(tokenOf(key));
const resultFor = (args) => resultOf(JSON.parse(args).city);

/** Puts one of the strict providers' targets on this stand-in, with the key "app" that may use it. */
async function addTarget(apply, name, standIn) {
  const { type, model, api, id } = targetNamed(name);
  await apply(
    providerAt(name, `${standIn.origin}/${name}`, {
      type,
      models: [{ ...MODEL, name: model, api, maxOutputTokens: 8000 }],
    }),
    keyWithToken('app', { providers: [grant('*')] }),
  );
  return id;
}

export const CONVERSATIONS: StoredCase[] = [
  {
    format: 'Owners of state',
    name: 'a follow-up goes to the provider key that made the response, for its owner only',
    async store({ gateway, apply }) {
      const standIn = await startStandIn((call) => reply(call, { id: `resp_${standIn.calls.length}` }));
      const model = await addTarget(apply, 'responses', standIn);
      await apply(
        ['two', 'three'].map((name) => keyWithCredential(name, { provider: 'responses' })),
        keyWithToken('stranger', { providers: [grant('*')] }),
      );
      const request = { model, input: MESSAGES };
      const headers = { 'x-bf-api-key': 'two' };
      const { id } = await clientOf(gateway).responses.create(request, { headers });
      return { standIn, followUp: { ...request, previous_response_id: id } };
    },
    async open({ gateway }, { standIn, followUp }) {
      // First, or the owner's follow-up would claim an id that had been forgotten.
      expect((await failure(clientOf(gateway, 'stranger').responses.create(followUp))).status).toBe(404);
      standIn.calls.length = 0;
      await times(12, () => clientOf(gateway).responses.create(followUp));
      expect(standIn.calls.map(({ credential }) => credential)).toEqual(Array(12).fill('credential-of-two'));
    },
  },
  {
    format: SIGNATURES,
    name: "Claude's signature and thought come out of the envelope that an OpenAI client kept",
    async store({ gateway, apply }) {
      const standIn = await startStrictProviders(agentAnswer);
      const request = {
        model: await addTarget(apply, 'anthropic', standIn),
        input: MESSAGES,
        tools: [{ type: 'function', ...LOOKUP, strict: false }],
        reasoning: { effort: 'low' },
        store: false,
        include: ['reasoning.encrypted_content'],
      };
      return { standIn, request, output: (await clientOf(gateway).responses.create(request)).output };
    },
    async open({ gateway }, { standIn, request, output }) {
      expect(atob(output[0].encrypted_content)).toMatch(/^weir1:/);
      const results = output
        .filter(({ type }) => type === 'function_call')
        .map((call) => ({
          type: 'function_call_output',
          call_id: call.call_id,
          output: resultFor(call.arguments),
        }));
      const next = await clientOf(gateway).responses.create({
        ...request,
        input: [...MESSAGES, ...output, ...results],
      });
      expect(next.output_text).toBe('Step 1.');
      expect(standIn.calls.at(-1).body.messages[1].content[0]).toEqual({
        type: 'thinking',
        thinking: thoughtOf(0),
        signature: signatureOf('claude', 0),
      });
    },
  },
  {
    format: SIGNATURES,
    name: "Gemini's signature comes out of the call's id that an OpenAI client kept",
    async store({ gateway, apply }) {
      const standIn = await startStrictProviders(agentAnswer);
      const request = {
        model: await addTarget(apply, 'gemini', standIn),
        messages: MESSAGES,
        tools: [{ type: 'function', function: LOOKUP }],
      };
      const { choices } = await clientOf(gateway).chat.completions.create(request);
      return { standIn, request, calls: choices[0].message.tool_calls };
    },
    async open({ gateway }, { standIn, request, calls }) {
      expect(calls[0].id).toContain('__ts_');
      const messages = [
        ...MESSAGES,
        { role: 'assistant', tool_calls: calls },
        ...calls.map((call) => ({
          role: 'tool',
          tool_call_id: call.id,
          content: resultFor(call.function.arguments),
        })),
      ];
      const { choices } = await clientOf(gateway).chat.completions.create({ ...request, messages });
      expect(choices[0].message.content).toBe('Step 1.');
      expect(standIn.calls.at(-1).body.contents[1].parts[0]).toMatchObject({
        functionCall: { name: TOOL.name, args: { city: 'Oslo' } },
        thoughtSignature: signatureOf('gemini', 0),
      });
    },
  },
];
