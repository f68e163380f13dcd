import { tempDir } from '../support/sandbox.ts';
import { times } from '../support/wait.ts';
import { codingModel, LAST_WORDS } from './coding-model.ts';
import { MODELS, useAgentStage } from './stage.ts';

const scene = useAgentStage();
/** A task whose context grows to some 90,000 tokens. */
const TASK = { steps: 16, noteBytes: 18_000, outputTokens: 1500 };
const isRefusal = ({ error }) => error === 'budget_exceeded' || error === 'rate_limited';

test.each([
  ['Claude Code', MODELS.Anthropic],
  ['Codex', MODELS.OpenAI],
  ['Gemini CLI', MODELS.Gemini],
  ['opencode', MODELS.Bedrock],
])('%s on %s spends at least $4 of a hard $5 before its first refusal', async (agent, model) => {
  const stage = await scene({ ...TASK, limits: [{ usd: 5, per: '1d' }] });
  for (let task = 0; task < 30 && !stage.requests().some(isRefusal); task++) {
    // Each task starts with a cold cache.
    stage.standIn.handle = codingModel(stage.folder, TASK.steps, TASK).handle;
    await stage.run(agent, { model });
  }
  const requests = stage.requests();
  const before =
    requests.slice(0, requests.findIndex(isRefusal)).reduce((sum, { costNanoUsd }) => sum + costNanoUsd, 0) /
    1e9;
  process.stderr.write(`${agent} was first refused with $${before.toFixed(2)} of $5 spent\n`);
  expect([requests.some(isRefusal), before >= 4]).toEqual([true, true]);
  expect((await stage.gateway.limits(stage.name))[0].used).toBeLessThanOrEqual(5);
});

test('eight agents that share $20 are not refused', async () => {
  const stage = await scene({ ...TASK, limits: [{ usd: 20, per: '1d' }] });
  // Answers take a while, so that the agents' holds overlap.
  stage.standIn.handle = (call) => setTimeout(stage.model.handle, call.body.stream ? 500 : 0, call);
  const runs = await times(8, (index) =>
    stage.run(index % 2 ? 'Codex' : 'Claude Code', { model: MODELS.Anthropic, home: tempDir() }),
  );
  expect(stage.requests().filter(isRefusal)).toEqual([]);
  expect(runs.map(({ stdout }) => stdout.includes(LAST_WORDS))).toEqual(Array(8).fill(true));
});
