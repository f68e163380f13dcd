import { fileOf } from '../support/media.ts';
import { MESSAGES } from '../support/weir.ts';

/** Two lines that each use USAGE, at half of MODEL's prices. */
export const BATCH_COST_NANO_USD = 20_000;
export const BATCH_MODEL = { name: 'm', price: { input: 1, output: 2, batchShare: 0.5 } };

/** Uploads two lines and starts a batch of them. `inferenceId` is its name in `/v1/billing`. */
export async function startBatch(client, model) {
  const body = { model, messages: MESSAGES, max_tokens: 100 };
  const lines = ['a', 'b'].map(
    (custom_id) => `${JSON.stringify({ custom_id, method: 'POST', url: '/v1/chat/completions', body })}\n`,
  );
  const input = await client.files.create({ file: fileOf(lines.join(''), 'lines.jsonl'), purpose: 'batch' });
  const { data, response } = await client.batches
    .create({ input_file_id: input.id, endpoint: '/v1/chat/completions', completion_window: '24h' })
    .withResponse();
  return { id: data.id, inferenceId: response.headers.get('inference-id') };
}
