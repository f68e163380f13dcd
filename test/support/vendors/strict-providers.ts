import { grant, keyWithCredential, keyWithToken, provider } from '../resources.ts';
import { startStandIn } from '../stand-in.ts';
import { REPLIES } from './replies.ts';
import { faultIn, signatureOf, thoughtOf } from './rules.ts';

/** One of each way in which Weir calls a model. */
export const TARGETS = [
  { name: 'openai', wire: 'chat', model: 'gpt-5' },
  {
    name: 'responses',
    type: 'openai',
    wire: 'responses',
    model: 'gpt-5',
    api: 'responses',
    issuer: 'openai',
  },
  { name: 'azure', wire: 'chat', model: 'prod', baseModel: 'gpt-5' },
  { name: 'deepseek', wire: 'chat', model: 'deepseek-reasoner' },
  { name: 'mistral', wire: 'chat', model: 'mistral-large-latest' },
  { name: 'anthropic', wire: 'anthropic', model: 'claude-sonnet-4-5', issuer: 'claude' },
  {
    name: 'vertex-claude',
    type: 'vertex',
    wire: 'anthropic',
    model: 'claude-sonnet-4-5@20250929',
    issuer: 'claude',
  },
  { name: 'gemini', wire: 'gemini', model: 'gemini-3-flash-preview', issuer: 'gemini' },
  { name: 'vertex', wire: 'gemini', model: 'gemini-3-flash-preview', issuer: 'vertex' },
  {
    name: 'bedrock',
    wire: 'bedrock',
    model: 'us.anthropic.claude-sonnet-4-5-20250929-v1:0',
    api: 'chat',
    issuer: 'claude',
  },
  { name: 'nova', type: 'bedrock', wire: 'bedrock', model: 'us.amazon.nova-2-lite-v1:0', silent: true },
  { name: 'cohere', wire: 'cohere', model: 'command-a-reasoning-08-2025' },
].map((target) => ({ type: target.name, ...target, id: `${target.name}/${target.model}` }));

export const targetNamed = (name) => TARGETS.find((target) => target.name === name);

export function targetResources(origin, providerFields = {}) {
  const price = { input: 1, output: 2, cacheRead: 0.1, cacheWrite: 1.25, cacheWriteHour: 2, request: 0 };
  return [
    TARGETS.map(({ name, type, model, api, baseModel }) => [
      provider(name, {
        type,
        baseUrl: `${origin}/${name}`,
        models: [{ name: model, api, baseModel, price }],
        ...providerFields,
      }),
      keyWithCredential(name, { provider: name, ...(type === 'vertex' && { gcp: { project: 'p' } }) }),
    ]),
    keyWithToken('app', { providers: [grant('*')] }),
  ];
}

/** OpenAI and Azure have two APIs. */
export const targetOf = ({ path }) =>
  targetNamed(path.includes('/responses') ? 'responses' : path.split('/')[1]);
export const isStreamed = (call) => call.body.stream === true || /stream/i.test(call.path);

/** `edit` may change the stream's events. */
export function reply(call, answer, edit = (events) => events) {
  const { wire } = targetOf(call);
  const [whole, events] = REPLIES[wire]({ text: 'Hello', calls: [], ...answer });
  if (!isStreamed(call)) return call.json(200, whole);
  call.response.writeHead(200, {
    'content-type': wire === 'bedrock' ? 'application/vnd.amazon.eventstream' : 'text/event-stream',
  });
  call.response.end(Buffer.concat(edit(events)));
}

export const resultOf = (city) => `It is sunny in ${city}`;
export const CITIES = [['Oslo', '北京'], ['Lima'], []];

/** A model that thinks, and calls tools until it has seen all their results. */
export function agentAnswer(call) {
  const { issuer, silent, name } = targetOf(call);
  const step = CITIES.findIndex(
    (cities) => cities.length === 0 || !cities.every((city) => call.raw.includes(resultOf(city))),
  );
  return {
    thought: silent ? undefined : thoughtOf(step),
    signature: signatureOf(issuer, step),
    text: `Step ${step}.`,
    id: `resp_${name}_${step}_${call.credential}_${Math.random()}`,
    calls: CITIES[step].map((city, index) => ({
      id: `call${step}${index}xyz`,
      name: 'lookup',
      args: JSON.stringify({ city }),
    })),
  };
}

/** Every provider on one server, each under its own name. It answers 400 to what the real one refuses. */
export function startStrictProviders(answer = (_call) => ({})) {
  return startStandIn((call) => {
    call.fault = faultIn(targetOf(call).wire, call);
    if (call.fault) call.json(400, { error: { message: `The stand-in refuses this: ${call.fault}` } });
    else reply(call, answer(call));
  });
}
