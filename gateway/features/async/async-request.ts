import { durationMs } from '../../../crds/duration.ts';
import { longDuration } from '../../../crds/schema/fields.ts';
import { badReply, badRequest, GatewayError, recordsUnreachable } from '../../base/errors.ts';
import { header } from '../../base/headers.ts';
import { JsonNode } from '../../base/json-node.ts';
import { Raw, writeJson } from '../../base/json-text.ts';
import { openAiProtocol } from '../../protocols/openai/errors.ts';
import type { ClientProtocol } from '../../protocols/protocol.ts';
import type { Exchange } from '../../request/exchange.ts';
import type { LocalRoute } from '../../request/handle-local.ts';
import { CapturedReply, MAX_RESULT_MEGABYTES } from '../../request/relay/captured-reply.ts';
import { replyHeaders } from '../../request/relay/reply-headers.ts';

/** One collection for all keys, so that results have one bound and cannot crowd out the ledger. Each key has a share. */
const COLLECTION = 'async';
const TTL_HEADER = 'x-bf-async-job-result-ttl';
const MAX_LIFETIME_MS = 7 * 86_400_000;
const RUNNING = 'running ';
/** A record's own bytes, and the fields around its result. */
const RESULT_OVERHEAD = 600;

const recordId = (virtualKey: string, operation: string, id: string) => `${virtualKey} ${operation} ${id}`;
const iso = (ms: number) => new Date(ms).toISOString();

function tooLarge(mostBytes: number): GatewayError {
  const megabytes = Number((mostBytes / 2 ** 20).toFixed(3));
  return new GatewayError(
    413,
    'result_too_large',
    `The result is over ${megabytes} MB. Ask for it without /async.`,
  );
}

interface Running {
  id: string;
  createdMs: number;
  lifetimeMs: number;
  /** Moved on while the gateway that runs it lives. */
  aliveUntilMs: number;
}

function ended(
  { id, createdMs, lifetimeMs }: Running,
  endedMs: number,
  status: number,
  json: string,
): string {
  return writeJson({
    id,
    status: status < 400 ? 'completed' : 'failed',
    created_at: iso(createdMs),
    completed_at: iso(endedMs),
    expires_at: iso(endedMs + lifetimeMs),
    status_code: status,
    [status < 400 ? 'result' : 'error']: new Raw(json),
  });
}

/** A request that runs on after its caller has been given an id to poll. */
export class AsyncRequest {
  readonly #exchange: Exchange;
  readonly #operation: string;
  readonly #reply = new CapturedReply();
  #running: Running | undefined;
  #heartbeat: NodeJS.Timeout | undefined;

  constructor(exchange: Exchange, operation: string) {
    this.#exchange = exchange;
    this.#operation = operation;
  }

  async accept(): Promise<void> {
    const { request, client, services, inferenceId: id } = this.#exchange;
    if (request?.stream) throw badRequest('stream: An async request cannot stream. Remove this.', 'stream');
    const { holdLifetime } = services.settings.ledger;
    const job = { id, createdMs: services.now(), lifetimeMs: this.#lifetimeMs(), aliveUntilMs: 0 };
    const beat = () =>
      services.records.put(
        COLLECTION,
        this.#recordId,
        RUNNING + JSON.stringify({ ...job, aliveUntilMs: services.now() + holdLifetime }),
        this.#bounds(holdLifetime + job.lifetimeMs),
      );
    await beat().catch(recordsUnreachable);
    if (client.cancelled) throw client.cancelled;
    this.#running = job;
    this.#heartbeat = setInterval(() => beat().catch(() => {}), holdLifetime / 4);
    client.trailers = undefined;
    client.send(
      202,
      replyHeaders(this.#exchange, undefined),
      JSON.stringify({ id, status: 'pending', created_at: iso(job.createdMs) }),
    );
    client.divert(this.#reply);
  }

  async finish(): Promise<void> {
    clearInterval(this.#heartbeat);
    if (!this.#running) return;
    const { services, protocol, key } = this.#exchange;
    const reply = this.#reply;
    const bounds = this.#bounds(this.#running.lifetimeMs);
    const mostBytes = Math.min(MAX_RESULT_MEGABYTES * 2 ** 20, bounds.collectionBytes - RESULT_OVERHEAD);
    const result = reply.tooLarge || reply.broken ? '' : reply.json;
    const fault =
      reply.tooLarge || Buffer.byteLength(result) > bounds.collectionBytes - RESULT_OVERHEAD
        ? tooLarge(mostBytes)
        : reply.broken && (this.#exchange.error ?? badReply('broke off its reply'));
    const [status, json] = fault ? [fault.status, protocol.errorBody(fault)] : [reply.status, result];
    const text = ended(this.#running, services.now(), status, json);
    await services.pendingWrites.put(key?.id ?? '', COLLECTION, this.#recordId, text, bounds);
  }

  get #recordId(): string {
    return recordId(this.#exchange.key?.id ?? '', this.#operation, this.#exchange.inferenceId);
  }

  #bounds(lifetimeMs: number) {
    const { services, key } = this.#exchange;
    return { lifetimeMs, collectionBytes: services.storeRoom.asyncResults, share: key?.id };
  }

  #lifetimeMs(): number {
    const { context, services } = this.#exchange;
    const given = header(context.headers, TTL_HEADER)?.replace(/^\d+$/, '$&s');
    if (given === undefined) return services.settings.async.resultLifetime;
    const ms = longDuration.safeParse(given).success ? durationMs(given) : 0;
    if (ms > 0 && ms <= MAX_LIFETIME_MS) return ms;
    throw badRequest(`${TTL_HEADER}: Write seconds or a duration such as 30m, up to 7d.`, TTL_HEADER);
  }
}

export const asyncPoll = (operation: string, id: string, protocol = openAiProtocol): LocalRoute => ({
  type: 'async_poll',
  protocol,
  async answer({ services }, key) {
    const [text] = await services.records
      .get(COLLECTION, [recordId(key.id, operation, id)])
      .catch(recordsUnreachable);
    if (!text)
      throw new GatewayError(
        404,
        'not_found_error',
        'This key has no such job. Its result may have expired.',
      );
    if (!text.startsWith(RUNNING)) return { json: text };
    const job: Running = JSON.parse(text.slice(RUNNING.length));
    if (services.now() <= job.aliveUntilMs)
      return {
        status: 202,
        json: JSON.stringify({ id, status: 'processing', created_at: iso(job.createdMs) }),
      };
    const lost = new GatewayError(503, 'job_lost', 'The gateway that ran this job is gone. Submit it again.');
    return { json: ended(job, job.aliveUntilMs, lost.status, protocol.errorBody(lost)) };
  },
});

/** A poll through an SDK's own method, which once the job has ended gets what the request itself would have. */
export function asyncReplay(protocol: ClientProtocol, operation: string, id: string): LocalRoute {
  const poll = asyncPoll(operation, id, protocol);
  return {
    ...poll,
    async answer(exchange, key, body) {
      const answer = await poll.answer(exchange, key, body);
      if (answer.status === 202) return answer;
      const job = JsonNode.parse(answer.json);
      return { status: job.get('status_code').number(), json: job.get('result', 'error').toText() };
    },
  };
}
