import { GatewayError } from '../../base/errors.ts';
import { asCount, asObject, asText, type JsonObject, parseJson } from '../../base/json-text.ts';
import { LineReader } from '../../base/uploads/lines.ts';
import { readUsage } from '../../protocols/openai/usage.ts';
import { NO_USAGE, type Usage } from '../../protocols/usage.ts';
import type { AskProvider } from '../../providers/ask-provider.ts';
import { costOf } from '../../providers/price.ts';
import type { Job, JobBill } from './job.ts';

export const isMissing = (error: unknown): boolean =>
  error instanceof GatewayError && error.status === 404 && error.details.upstream !== undefined;

export const billOf = ({ price }: Job, usage: Usage, estimated: boolean): JobBill => ({
  nanoUsd: price ? costOf(price, usage).totalNanoUsd : 0,
  inputTokens: usage.inputTokens,
  outputTokens: usage.outputTokens,
  estimated,
});

const NOTHING = { ...NO_USAGE, requests: 0 };

/** What a job that has ended cost, going by the provider's last word on it. */
export async function billFor(job: Job, object: JsonObject, ask: AskProvider): Promise<JobBill> {
  if (job.kind === 'video') {
    const seconds = Number(object.seconds) > 0 ? Number(object.seconds) : job.assumed.seconds;
    return billOf(job, object.status === 'completed' ? { ...job.assumed, seconds } : NOTHING, false);
  }
  const outputId = asText(object.output_file_id);
  const byLine = outputId
    ? await billLines(job, outputId, ask).catch((error) =>
        isMissing(error) ? undefined : Promise.reject(error),
      )
    : undefined;
  if (byLine) return byLine;

  const answered = asCount(asObject(object.request_counts).completed);
  const total = readUsage(object.usage, undefined);
  // A long-context tier goes by one line's size, not by their sum.
  if (total)
    return billOf({ ...job, price: job.price && [job.price[0]] }, { ...total, requests: answered }, false);
  return outputId || answered > 0
    ? billOf(job, shareOf(job, answered || job.assumed.requests), true)
    : billOf(job, NOTHING, false);
}

function shareOf({ assumed }: Job, lines: number): Usage {
  const share = (tokens: number) => Math.ceil((tokens * lines) / assumed.requests);
  return {
    ...NO_USAGE,
    requests: lines,
    inputTokens: share(assumed.inputTokens),
    outputTokens: share(assumed.outputTokens),
  };
}

async function billLines(job: Job, fileId: string, ask: AskProvider): Promise<JobBill> {
  const bill = billOf(job, NOTHING, false);
  const reader = new LineReader();
  const count = (chunk?: Buffer) => {
    for (const { text } of reader.push(chunk)) {
      const { status_code: status, body } = asObject(asObject(parseJson(text)).response);
      if (!body || asCount(status) >= 400) continue;
      const usage = readUsage(asObject(body).usage, undefined);
      const line = billOf(job, usage ?? shareOf(job, 1), !usage);
      bill.nanoUsd += line.nanoUsd;
      bill.inputTokens += line.inputTokens;
      bill.outputTokens += line.outputTokens;
      bill.estimated ||= line.estimated;
    }
  };
  await ask({ method: 'GET', path: `/files/${encodeURIComponent(fileId)}/content`, body: '' }, count);
  count();
  return bill;
}
