import { PromptCache, promptOf } from '../support/vendors/prompt-cache.ts';
import { answerIn, wireOf } from '../support/vendors/real-names.ts';
import { signatureOf, thoughtOf } from '../support/vendors/rules.ts';

export const LAST_WORDS = 'All steps are done.';
export const notesOf = (step) => `notes-${step}.txt`;
export const secretOf = (step) => `The word of step ${step} is`;

/** Each agent's way to read a file without asking for leave. */
const READERS = {
  Read: (file_path) => ({ file_path }),
  read_file: (file_path) => ({ file_path }),
  read: (filePath) => ({ filePath }),
  exec_command: (path) => ({ cmd: `cat ${path}` }),
  exec: (path) => ({ input: `text((await tools.exec_command({ cmd: "cat ${path}" })).output)` }),
};

/**
 * A model that reads one file in each turn until it has seen `steps` of them. It signs its reasoning, counts
 * four characters as a token, and caches as its vendor does. Each turn is added to `turns`.
 */
export function codingModel(folder, steps, { outputTokens = 300 } = {}) {
  const [cache, turns] = [new PromptCache(), []];
  function handle(call) {
    if (call.method === 'GET') return call.fail(404);
    if (/count.?tokens|input_tokens/i.test(call.path)) {
      const input = countOf(call);
      return call.json(200, { input_tokens: input, inputTokens: input, totalTokens: input });
    }
    const wire = wireOf(call);
    const pieces = promptOf(wire, call);
    const counts = {
      ...cache.read(pieces, wire === 'anthropic' || wire === 'bedrock'),
      output: outputTokens,
    };
    const name = Object.keys(READERS).find((each) => call.raw.includes(`"name":"${each}"`));
    // A title, or Gemini CLI's choice of a model.
    if (!name)
      return answerIn(call, { counts, text: '{"complexity_reasoning": "Long", "complexity_score": 90}' });

    let step = 0;
    while (step < steps && call.raw.includes(secretOf(step))) step++;
    turns.push({ step, call, ...counts });
    const args = READERS[name](`${folder}/${notesOf(step)}`);
    const isCustom = name === 'exec' && call.raw.includes('"type":"custom"');
    const id = `${step}_${turns.length}`;
    answerIn(call, {
      id: `msg_${id}`,
      counts,
      thought: thoughtOf(step),
      signature: signatureOf(issuerOf(wire), step),
      signsText: true,
      phase: step < steps ? 'commentary' : 'final_answer',
      text: step < steps ? `Reading file ${step}.` : LAST_WORDS,
      calls:
        step < steps
          ? [
              {
                id: `call_${id}`,
                name,
                args: JSON.stringify(args),
                ...(isCustom && { ...args, namespace: 'functions' }),
              },
            ]
          : [],
    });
  }
  return { handle, turns };
}

/** Gemini and Bedrock wrap the request that they count. */
function countOf(call) {
  const { generateContentRequest, input } = call.body;
  const read = (wire, body) => new PromptCache().read(promptOf(wire, { ...call, body }), false).input;
  if (call.path.endsWith(':countTokens')) return read('gemini', generateContentRequest ?? call.body);
  if (input?.converse) return read('bedrock', input.converse);
  if (input?.invokeModel) return read('anthropic', JSON.parse(Buffer.from(input.invokeModel.body, 'base64')));
  return read(wireOf(call), call.body);
}

const issuerOf = (wire) => ({ anthropic: 'claude', bedrock: 'claude', responses: 'openai' })[wire] ?? wire;

/** What the model wants back from that step. */
export function reasoningOf(call, step) {
  const wire = wireOf(call);
  return wire === 'chat' ? thoughtOf(step) : signatureOf(issuerOf(wire), step);
}
