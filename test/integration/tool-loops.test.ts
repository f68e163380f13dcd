import { createAnthropic } from '@ai-sdk/anthropic';
import { createOpenAI } from '@ai-sdk/openai';
import { ChatAnthropic } from '@langchain/anthropic';
import { HumanMessage, ToolMessage } from '@langchain/core/messages';
import { ChatOpenAI } from '@langchain/openai';
import { jsonSchema, stepCountIs, streamText, tool } from 'ai';
import { tokenOf } from '../support/resources.ts';
import { signatureOf, thoughtOf } from '../support/vendors/rules.ts';
import { CLIENT_NAMES, clientsOf, TOOL } from '../support/vendors/sdks.ts';
import {
  agentAnswer,
  CITIES,
  resultOf,
  startStrictProviders,
  TARGETS,
  targetNamed,
  targetResources,
} from '../support/vendors/strict-providers.ts';
import { startGateway } from '../support/weir.ts';

const apiKey = tokenOf('app');
let standIn;
let gateway;
let clients;
let dropping;

beforeAll(async () => {
  standIn = await startStrictProviders(agentAnswer);
  gateway = await startGateway(targetResources(standIn.origin));
  clients = clientsOf(gateway.url, apiKey);
  const settings = { compat: { dropParams: true } };
  dropping = clientsOf((await startGateway(targetResources(standIn.origin), { settings })).url, apiKey);
});
beforeEach(() => {
  standIn.calls.length = 0;
});

/** The loop ended in three calls that no provider refused, and the last brought both signatures back. */
function expectWholeLoop({ issuer, wire }) {
  expect(standIn.calls.map(({ fault }) => fault)).toEqual([undefined, undefined, undefined]);
  const { raw } = standIn.calls[2];
  for (const step of issuer ? [0, 1] : []) expect(raw).toContain(signatureOf(issuer, step));
  if (issuer === 'claude') expect(raw).toContain('"budget_tokens"');
  if (wire === 'responses') expect(raw).toContain('"effort"');
}

const answerAll = (session, calls) =>
  session.answer(calls.map((call) => ({ ...call, output: resultOf(call.args.city) })));

const pairs = CLIENT_NAMES.flatMap((client) =>
  TARGETS.flatMap((target) => [true, false].map((stream) => ({ client, target, stream }))),
);

test.each(pairs)('$client → $target.name, stream: $stream', async ({ client, target, stream }) => {
  // A relayed request keeps its effort, which this model refuses.
  const via = client === 'chat' && target.name === 'mistral' ? dropping : clients;
  const session = via[client]({ model: target.id, stream, agent: true });
  for (const [step, cities] of CITIES.entries()) {
    const answer = await session.ask();
    expect(answer).toMatchObject({
      text: `Step ${step}.`,
      reasoning: target.silent ? '' : thoughtOf(step),
      calls: cities.map((city) => ({ name: 'lookup', args: { city } })),
      stop: cities.length > 0 ? 'tool_calls' : 'stop',
      input: 100,
      cached: 40,
      output: 20,
    });
    answerAll(session, answer.calls);
  }

  expectWholeLoop(target);
});

// What a fallback does to a conversation: each step is answered by another vendor.
const hops = [
  ['anthropic', 'gemini', 'responses'],
  ['gemini', 'anthropic', 'openai'],
  ['responses', 'bedrock', 'gemini'],
  ['deepseek', 'vertex-claude', 'vertex'],
  ['gemini', 'vertex', 'bedrock'],
];

test.each(CLIENT_NAMES.flatMap((client) => hops.map((names) => ({ client, names }))))(
  '$client moves through $names',
  async ({ client, names }) => {
    const session = clients[client]({ stream: true, agent: true });
    for (const [step, name] of names.entries()) {
      const { text, calls } = await session.ask(targetNamed(name).id);
      expect(text).toBe(`Step ${step}.`);
      answerAll(session, calls);
    }
    // Only a signature that looks like the provider's own is found out by asking.
    const asked =
      client === 'gemini' && names.includes('vertex') && names.includes('gemini')
        ? ['Thought signature is not valid.']
        : [];
    expect(standIn.calls.flatMap(({ fault }) => fault ?? [])).toEqual(asked);
  },
);

describe('frameworks', () => {
  test.each([
    [
      'anthropic',
      () => createOpenAI({ baseURL: `${gateway.url}/v1`, apiKey }).responses,
      { openai: { store: false, forceReasoning: true, reasoningEffort: 'low' } },
    ],
    [
      'gemini',
      () => createOpenAI({ baseURL: `${gateway.url}/v1`, apiKey }).chat,
      { openai: { reasoningEffort: 'low' } },
    ],
    [
      'responses',
      () => createAnthropic({ baseURL: `${gateway.url}/v1`, apiKey }),
      { anthropic: { thinking: { type: 'enabled', budgetTokens: 2000 } } },
    ],
  ])('the Vercel AI SDK completes a loop on %s', async (name, connect, providerOptions) => {
    const lookup = tool({
      description: TOOL.description,
      inputSchema: jsonSchema(TOOL.schema),
      execute: async ({ city }) => resultOf(city),
    });
    const result = streamText({
      model: connect()(targetNamed(name).id),
      prompt: 'Hi',
      tools: { lookup },
      stopWhen: stepCountIs(5),
      maxOutputTokens: 4000,
      maxRetries: 0,
      providerOptions,
    });
    expect((await result.steps).map(({ text }) => text)).toEqual(['Step 0.', 'Step 1.', 'Step 2.']);
    expectWholeLoop(targetNamed(name));
  });

  test.each([
    [
      'gemini',
      (model) =>
        new ChatOpenAI({
          model,
          apiKey,
          maxRetries: 0,
          modelKwargs: { reasoning_effort: 'low' },
          configuration: { baseURL: `${gateway.url}/langchain` },
        }),
    ],
    [
      'bedrock',
      (model) =>
        new ChatAnthropic({
          model,
          apiKey,
          maxRetries: 0,
          maxTokens: 4000,
          thinking: { type: 'enabled', budget_tokens: 2000 },
          anthropicApiUrl: `${gateway.url}/langchain`,
        }),
    ],
  ])('LangChain completes a loop on %s', async (name, connect) => {
    const model = connect(targetNamed(name).id).bindTools([
      {
        type: 'function',
        function: { name: TOOL.name, description: TOOL.description, parameters: TOOL.schema },
      },
    ]);
    const messages = [new HumanMessage('Hi')];
    for (const step of CITIES.keys()) {
      const answer = await model.invoke(messages);
      expect(answer.text).toBe(`Step ${step}.`);
      messages.push(
        answer,
        ...answer.tool_calls.map(
          ({ id, args }) => new ToolMessage({ tool_call_id: id, content: resultOf(args.city) }),
        ),
      );
    }
    expectWholeLoop(targetNamed(name));
  });
});
