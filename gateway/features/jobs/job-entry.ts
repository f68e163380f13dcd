import { toUsd } from '../../../crds/money.ts';
import { newRowId } from '../../base/row-id.ts';
import { REPLICA, timestampOf } from '../../observe/entry-fields.ts';
import type { LogEntry } from '../../observe/log-shapes.ts';
import type { Job, JobBill } from './job.ts';

/** A job's charge has a row of its own, at the time when the budgets took it. */
export function jobEntry(job: Job, { nanoUsd, inputTokens, outputTokens, estimated }: JobBill): LogEntry {
  const id = newRowId(Date.now());
  return {
    id,
    request_id: job.requestId,
    parent_request_id: job.id,
    timestamp: timestampOf(id),
    object: `${job.kind}_charge`,
    status: 'success',
    status_code: 200,
    virtual_key_id: job.virtualKey,
    team_id: job.team ?? '',
    customer_id: job.customer ?? '',
    user: job.user,
    provider: job.provider,
    model: job.model,
    selected_key_id: job.key,
    routing_rule_id: '',
    routing_engine_used: '',
    attempt_trail: [],
    latency: 0,
    token_usage: {
      prompt_tokens: inputTokens,
      completion_tokens: outputTokens,
      total_tokens: inputTokens + outputTokens,
    },
    cost: job.price ? toUsd(nanoUsd) : null,
    estimated: estimated || undefined,
    replica: REPLICA,
  };
}
