import { AGENTS } from './agents.ts';
import { LAST_WORDS, secretOf } from './coding-model.ts';
import { MODELS, useAgentStage } from './stage.ts';

const scene = useAgentStage();
const model = MODELS['a compatible server'];

/** The provider refuses the second turn, once. */
async function runPast(agent, status, message, headers = {}) {
  const stage = await scene({ steps: 2 });
  let refused = false;
  stage.standIn.handle = (call) => {
    if (refused || !call.raw.includes(secretOf(0))) return stage.model.handle(call);
    refused = true;
    call.json(status, { error: { message } }, headers);
  };
  const result = await stage.run(agent, { model });
  expect(refused).toBe(true);
  return result;
}

describe.each(Object.keys(AGENTS))('%s', (agent) => {
  test('stops at a limit that lasts for hours, and shows why', async () => {
    const stage = await scene({ limits: [{ requests: 0, per: '24h' }] });
    const { output } = await stage.run(agent, { model });
    expect(output).toMatch(new RegExp(`Budget .{1,4}${stage.name}`));
    expect(stage.requests().length).toBeLessThan(5);
  });

  test.each([
    ['a short rate limit', 429, { 'retry-after': '1' }],
    ['an overload', 529, {}],
  ])('waits out %s', async (_name, status, headers) => {
    expect((await runPast(agent, status, 'Not now.', headers)).stdout).toContain(LAST_WORDS);
  });

  test('compacts on an overflow, or says that there is one', async () => {
    const { output } = await runPast(agent, 400, "This model's maximum context length is 8 tokens.");
    const shown = { Codex: 'ran out of room', 'Gemini CLI': 'exceeds the maximum number of tokens' };
    expect(output).toContain(shown[agent] ?? LAST_WORDS);
  });
});
