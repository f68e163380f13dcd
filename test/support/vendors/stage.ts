import { budget, tokenOf } from '../resources.ts';
import { startGateway } from '../weir.ts';
import { clientsOf } from './sdks.ts';
import { startStrictProviders, targetNamed, targetResources } from './strict-providers.ts';

/** One gateway in front of all the strict providers, for a whole test file. Each test starts with no calls. */
export function useStrictProviders({ more = (_origin) => [], settings = {} } = {}) {
  const stage = {
    standIn: undefined,
    gateway: undefined,
    clients: undefined,
    /** The body and the call that reached a provider last. */
    get sent() {
      return stage.standIn.calls.at(-1).body;
    },
    get call() {
      return stage.standIn.calls.at(-1);
    },
    send: (path, body, headers?, method?) => stage.gateway.send(tokenOf('app'), path, body, headers, method),
    /** To the target of this name, in each client protocol. */
    chat: (name, body = {}, headers?) =>
      stage.send(
        '/v1/chat/completions',
        { model: idOf(name), messages: [{ role: 'user', content: 'Hi' }], ...body },
        headers,
      ),
    responses: (name, body = {}, headers?) =>
      stage.send('/v1/responses', { model: idOf(name), input: 'Hi', ...body }, headers),
    messages: (name, body = {}, headers?) =>
      stage.send(
        '/v1/messages',
        { model: idOf(name), max_tokens: 4000, messages: [{ role: 'user', content: 'Hi' }], ...body },
        headers,
      ),
    generate: (name, body = {}) =>
      stage.send(`/genai/v1beta/models/${idOf(name)}:generateContent`, {
        contents: [{ parts: [{ text: 'Hi' }] }],
        ...body,
      }),
    converse: (name, body = {}) =>
      stage.send(`/bedrock/model/${encodeURIComponent(idOf(name))}/converse`, {
        messages: [{ role: 'user', content: [{ text: 'Hi' }] }],
        ...body,
      }),
    costOf: async ({ headers }) => (await stage.gateway.recordOf(headers['x-request-id'])).costNanoUsd,
  };
  let strictly;
  beforeAll(async () => {
    stage.standIn = await startStrictProviders();
    strictly = stage.standIn.handle;
    const counted = budget('all', { target: {}, enforcement: 'observe', limits: [{ usd: 1, per: '30d' }] });
    stage.gateway = await startGateway(
      [targetResources(stage.standIn.origin), counted, more(stage.standIn.origin)],
      { settings },
    );
    stage.clients = clientsOf(stage.gateway.url, tokenOf('app'));
  });
  beforeEach(() => {
    Object.assign(stage.standIn, { handle: strictly, calls: [] });
  });
  return stage;
}

export const idOf = (name) => targetNamed(name)?.id ?? name;
