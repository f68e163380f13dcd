import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { mustRun, ROOT } from '../support/sandbox.ts';
import { capIn, useVendors } from '../support/vendors/real-names.ts';

/** The public list's file for each provider type. Hugging Face is left out, since it needs the Hub. */
const FILES = {
  anthropic: 'anthropic',
  azure: 'azure',
  bedrock: 'amazon-bedrock',
  cerebras: 'cerebras',
  deepseek: 'deepseek',
  fireworks: 'fireworks',
  gemini: 'google',
  groq: 'groq',
  mistral: 'mistral',
  openai: 'openai',
  openrouter: 'openrouter',
  together: 'together',
  vertex: 'google-vertex',
  xai: 'xai',
};
const stage = useVendors(Object.keys(FILES));

/** Those that a roomy hard budget refuses, or cuts to less than `maxTokens` or 8,192, whichever is lower. */
async function failing(models) {
  const failed = [];
  for (const { id, maxTokens } of models) {
    const { status } = await stage.chat(id);
    if (status !== 200) failed.push(`${id}: ${status}`);
    else if (capIn(stage.call) < Math.min(maxTokens, 8192)) failed.push(`${id}: cut to ${capIn(stage.call)}`);
  }
  return failed;
}

const expectCovered = (models, failed) =>
  expect(failed.length / models.length <= 0.05 ? [] : failed).toEqual([]);

test('95% of the chat models of models.dev pass a roomy hard budget, priced and uncut', async () => {
  const folder = (await mustRun(join(ROOT, 'test/support/install-model-list.sh'), [])).trim();
  const models = Object.entries(FILES).flatMap(([type, file]) =>
    Object.values(JSON.parse(readFileSync(join(folder, `${file}.json`), 'utf8')))
      .flatMap((byName) => Object.values(byName))
      .filter((model) => model.type === 'chat')
      .map(({ id, maxTokens }) => ({ id: `${type}/${id}`, maxTokens })),
  );
  expect(models.length).toBeGreaterThan(500);
  expectCovered(models, await failing(models));
}, 180_000);

test("so do 95% of the current models that OpenAI's and Anthropic's SDKs name", async () => {
  const namesIn = (file, type) =>
    [
      ...new RegExp(`type ${type} = (.*)`)
        .exec(readFileSync(join(ROOT, 'node_modules', file), 'utf8'))[1]
        .matchAll(/'(.*?)'/g),
    ].map(([, name]) => name);
  const openai = namesIn('openai/resources/shared.d.ts', 'ChatModel');
  const models = [
    // Its list goes from the newest to models that are long retired.
    ...openai.slice(0, openai.indexOf('o1-preview')).map((name) => `openai/${name}`),
    ...namesIn('@anthropic-ai/sdk/resources/messages/messages.d.ts', 'Model').map(
      (name) => `anthropic/${name}`,
    ),
  ].map((id) => ({ id, maxTokens: 8192 }));
  expect(models.length).toBeGreaterThan(50);
  expectCovered(models, await failing(models));
});
