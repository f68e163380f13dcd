import { budget, grant, keyWithToken, tokenOf } from '../support/resources.ts';
import { startStandIn } from '../support/stand-in.ts';
import { vendorAt } from '../support/vendors/real-names.ts';
import { startGateway } from '../support/weir.ts';
import { makeProject, startAgent } from './agents.ts';
import { codingModel } from './coding-model.ts';

export const MODELS = {
  Anthropic: 'anthropic/claude-opus-5-5',
  OpenAI: 'openai/gpt-6.1-sol',
  Gemini: 'gemini/gemini-3.5-flash',
  Bedrock: 'bedrock/us.anthropic.claude-sonnet-4-6',
  'a compatible server': 'own/kimi-k3',
};

/** One gateway on its default settings. Each scene has new providers, a key, and a hard daily budget. */
export function useAgentStage() {
  let gateway;
  let scenes = 0;
  beforeAll(async () => {
    gateway = await startGateway();
  });
  return async function scene({
    steps = 1,
    limits = [{ usd: 50, per: '1d' }],
    more = [],
    noteBytes = undefined,
    ...modelOptions
  } = {}) {
    const folder = makeProject(steps, noteBytes);
    const model = codingModel(folder, steps, modelOptions);
    const standIn = await startStandIn(model.handle);
    const name = `day-${++scenes}`;
    await gateway.apply([
      ['anthropic', 'openai', 'gemini', 'bedrock'].map((type) => vendorAt(standIn.origin, type)),
      vendorAt(standIn.origin, 'openai-compatible', {
        name: 'own',
        models: [{ name: 'kimi-k3', maxOutputTokens: 32_000, price: { input: 1, output: 4 } }],
      }),
      keyWithToken('app', { providers: [grant('*')] }),
      budget(name, { target: {}, limits }),
      more,
    ]);
    const logged = gateway.logs('request').length;
    const start = (agent, options = {}) =>
      startAgent(agent, { folder, url: gateway.url, token: tokenOf('app'), ...options });
    return {
      gateway,
      standIn,
      model,
      name,
      start,
      requests: () => gateway.logs('request').slice(logged),
      async run(agent, options = {}) {
        const running = start(agent, options);
        return {
          code: await running.exited,
          stdout: running.stdout,
          output: running.stdout + running.stderr,
        };
      },
    };
  };
}
