import type { IncomingMessage } from 'node:http';
import {
  type Attributes,
  type Context,
  propagation,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  type SpanOptions,
  SpanStatusCode,
  type Tracer,
  trace,
} from '@opentelemetry/api';
import { toUsd } from '../../../crds/money.ts';
import type { InferenceRequest } from '../../protocols/protocol.ts';
import type { Attempt } from '../../request/attempt.ts';
import type { LogEntry } from '../log-shapes.ts';

/** Where the GenAI conventions have a name other than ours. */
const PROVIDERS: Record<string, string> = {
  azure: 'azure.ai.openai',
  bedrock: 'aws.bedrock',
  gemini: 'gcp.gemini',
  vertex: 'gcp.vertex_ai',
  mistral: 'mistral_ai',
  xai: 'x_ai',
};
const OPERATIONS: Record<string, string> = {
  chat_completion: 'chat',
  responses: 'chat',
  embedding: 'embeddings',
};

/** A server span for the request, and a client span under it for each attempt. No span holds a prompt or a reply. */
export class RequestTrace {
  readonly id: string;
  readonly #tracer: Tracer;
  readonly #span: Span;
  readonly #context: Context;
  readonly #method: string;
  readonly #attempts = new Map<Attempt, Span>();

  static ofRequest(
    tracer: Tracer,
    { method = '', url = '', headers }: IncomingMessage,
    startedMs: number,
  ): RequestTrace {
    // A caller's baggage is not for providers.
    const parent = propagation.deleteBaggage(propagation.extract(ROOT_CONTEXT, headers));
    const attributes = {
      'http.request.method': method,
      'url.path': url.split('?', 1)[0]?.slice(0, 500),
      'url.scheme': 'http',
    };
    return new RequestTrace(
      tracer,
      method,
      { kind: SpanKind.SERVER, attributes, startTime: timeOf(startedMs) },
      parent,
    );
  }

  private constructor(tracer: Tracer, method: string, options: SpanOptions, parent: Context) {
    this.#tracer = tracer;
    this.#method = method;
    this.#span = tracer.startSpan(method, options, parent);
    this.#context = trace.setSpan(parent, this.#span);
    this.id = this.#span.spanContext().traceId;
  }

  /** For a request that Weir makes on this one's behalf. */
  inner(startedMs: number): RequestTrace {
    return new RequestTrace(this.#tracer, 'weir', { startTime: timeOf(startedMs) }, this.#context);
  }

  /** Gives the headers that continue the trace at the provider. */
  startAttempt(attempt: Attempt): Record<string, string> {
    const headers: Record<string, string> = {};
    propagation.inject(trace.setSpan(this.#context, this.#spanOf(attempt)), headers);
    return headers;
  }

  endToolCall(attempt: Attempt, name: string, failed: boolean): void {
    const { target, key, error, startedMs, endedMs = startedMs } = attempt;
    const span = this.#spanOf(attempt).updateName(`execute_tool ${name}`);
    span.setAttributes({
      'gen_ai.operation.name': 'execute_tool',
      'gen_ai.tool.name': name,
      'error.type': failed ? (error?.type ?? 'tool_error') : undefined,
      'weir.provider': target.provider.name,
      'weir.provider_key': key?.name,
    });
    if (failed) span.setStatus({ code: SpanStatusCode.ERROR });
    span.end(timeOf(endedMs));
  }

  end(entry: LogEntry, attempts: readonly Attempt[], request: InferenceRequest | undefined): void {
    const span = this.#span;
    if (!span.isRecording()) return;
    if (request) for (const attempt of attempts) endAttempt(this.#spanOf(attempt), attempt, request);
    if (entry.object) span.updateName(`${this.#method} ${entry.object}`);
    span.setAttributes({
      'http.response.status_code': entry.status_code,
      'error.type': entry.error?.type,
      'weir.request_id': entry.request_id,
      'weir.inference_id': entry.id,
      'weir.virtual_key': entry.virtual_key_id || undefined,
      'weir.team': entry.team_id || undefined,
      'weir.customer': entry.customer_id || undefined,
      'weir.requested_model': entry.requested_model,
      'weir.routing_rules': entry.rules?.map(({ id }) => id),
      'weir.cost_usd': entry.cost ?? undefined,
      'weir.cache_hit': entry.cache?.hit_type,
    });
    for (const [name, value] of Object.entries(entry.metadata ?? {}))
      span.setAttribute(`weir.metadata.${name}`, value);
    // One event per plugin, since a span keeps only 128.
    for (const [plugin, lines] of Object.entries(entry.plugin_logs ?? {})) {
      const attributes = {
        'weir.plugin.name': plugin,
        'weir.plugin.lines': lines.map(({ level, message }) => `${level}: ${message}`),
      };
      span.addEvent('weir.plugin', attributes, new Date(lines[0]?.timestamp ?? Date.now()));
    }
    if (entry.status_code >= 500) span.setStatus({ code: SpanStatusCode.ERROR });
    span.end(timeOf(performance.now()));
  }

  #spanOf(attempt: Attempt): Span {
    const options = { kind: SpanKind.CLIENT, startTime: timeOf(attempt.startedMs) };
    const span = this.#attempts.get(attempt) ?? this.#tracer.startSpan('attempt', options, this.#context);
    this.#attempts.set(attempt, span);
    return span;
  }
}

/** One offset for all spans, so that they nest exactly, and follow the wall clock when it is set. */
let offsetMs = performance.timeOrigin;

function timeOf(monotonicMs: number): [number, number] {
  const nowOffsetMs = Date.now() - performance.now();
  if (Math.abs(nowOffsetMs - offsetMs) > 100) offsetMs = nowOffsetMs;
  const ms = offsetMs + monotonicMs;
  return [Math.floor(ms / 1000), Math.floor((ms % 1000) * 1e6)];
}

function endAttempt(span: Span, attempt: Attempt, request: InferenceRequest): void {
  const { target, key, usage, cost, error, startedMs, endedMs = startedMs, firstContentMs } = attempt;
  const { type } = target.provider.entry;
  const operation = OPERATIONS[request.type] ?? request.type;
  const server = URL.parse(key?.origin ?? '');
  const attributes: Attributes = {
    'gen_ai.operation.name': operation,
    'gen_ai.provider.name': PROVIDERS[type] ?? type,
    'gen_ai.request.model': target.model.upstream,
    'gen_ai.request.max_tokens': request.outputCap ?? attempt.outputCap,
    'gen_ai.request.stream': request.stream || undefined,
    'gen_ai.request.choice.count': request.choices > 1 ? request.choices : undefined,
    'gen_ai.response.time_to_first_chunk': firstContentMs && (firstContentMs - startedMs) / 1000,
    'gen_ai.usage.input_tokens': usage?.inputTokens,
    'gen_ai.usage.output_tokens': usage?.outputTokens,
    'gen_ai.usage.cache_read.input_tokens': usage?.cacheReadTokens,
    'gen_ai.usage.cache_creation.input_tokens': usage?.cacheWriteTokens,
    'gen_ai.usage.reasoning.output_tokens': usage?.reasoningTokens,
    'server.address': server?.hostname,
    'server.port': server ? Number(server.port || (server.protocol === 'https:' ? 443 : 80)) : undefined,
    'error.type': error?.type,
    'weir.status_code': error?.status ?? 200,
    'weir.provider': target.provider.name,
    'weir.provider_key': key?.name,
    'weir.fallback_index': target.fallbackIndex,
    'weir.cost_usd': cost && toUsd(cost.totalNanoUsd),
  };
  span.updateName(`${operation} ${target.model.upstream}`.trim()).setAttributes(attributes);
  if (error) span.setStatus({ code: SpanStatusCode.ERROR });
  span.end(timeOf(endedMs));
}
