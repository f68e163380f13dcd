import { rule } from '../support/resources.ts';
import { wireOf } from '../support/vendors/real-names.ts';
import { faultIn } from '../support/vendors/rules.ts';
import { LAST_WORDS, reasoningOf } from './coding-model.ts';
import { MODELS, useAgentStage } from './stage.ts';

const STEPS = 10;

/** What one agent must do on every kind of provider. `ownWire` is the API that it speaks. */
export function testPairs(agent, ownWire, { hasDefault = true } = {}) {
  const scene = useAgentStage();

  async function expectTask(stage, steps, model?) {
    const { code, stdout, output } = await stage.run(agent, { model });
    expect([code, stdout.includes(LAST_WORDS) || output]).toEqual([0, true]);
    const { turns } = stage.model;
    expect(turns.map(({ step }) => step)).toEqual([...Array(steps + 1).keys()]);
    expect(stage.requests().filter(({ status }) => status !== 200 && status !== 499)).toEqual([]);
    for (const { step, call } of turns) {
      if (wireOf(call) !== ownWire) expect(faultIn(wireOf(call), call)).toBeUndefined();
      const lost = [...Array(step).keys()].filter(
        (earlier) => !call.raw.includes(reasoningOf(call, earlier)),
      );
      expect({ step, lost }).toEqual({ step, lost: [] });
      expect(call.raw).not.toContain('d2VpcjE6');
    }
    return turns;
  }

  describe.each(Object.entries(MODELS))(`${agent} on %s`, (_kind, model) => {
    test('makes ten tool round trips, with its reasoning and 90% of each prompt from the cache', async () => {
      const turns = await expectTask(await scene({ steps: STEPS }), STEPS, model);
      const shares = turns.slice(2).map(({ cached }, index) => cached / turns[index + 1].input);
      expect(Math.min(...shares)).toBeGreaterThanOrEqual(0.9);
    });

    test('is sent there by a rule, whatever model it asks for', async () => {
      const [provider, name] = model.split('/');
      const stage = await scene({ steps: 2, more: [rule('all', { targets: [{ provider, model: name }] })] });
      const turns = await expectTask(stage, 2, hasDefault ? undefined : 'anthropic/claude-sonnet-5');
      expect(turns.map(({ call }) => call.path.split('/')[1])).toEqual(Array(3).fill(provider));
    });

    test('stops at a spent budget, and shows why', async () => {
      const stage = await scene({ limits: [{ usd: 0.001, per: '1d' }] });
      const { output } = await stage.run(agent, { model });
      expect(output).toMatch(new RegExp(`Budget .{1,4}${stage.name}.*It resets at`));
      expect(stage.model.turns).toEqual([]);
      expect(stage.requests().length).toBeLessThan(5);
    });
  });
}
