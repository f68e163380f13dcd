import type { CallToolResult } from '@modelcontextprotocol/client';
import { GatewayError } from '../../base/errors.ts';
import { REQUEST_LIMITS } from '../../base/json-limits.ts';
import { isObject, parseJson } from '../../base/json-text.ts';
import { traceOf } from '../../observe/observed-request.ts';
import type { ProviderKey } from '../../providers/provider.ts';
import { timeoutError } from '../../providers/upstream-error.ts';
import { admit } from '../../request/admit/admit.ts';
import type { Attempt } from '../../request/attempt.ts';
import { callerOf } from '../../request/call/caller.ts';
import { limitsOfUnbilled } from '../../request/route/target.ts';
import { WeightedShuffle } from '../../request/route/weighted-shuffle.ts';
import { settleHold } from '../../request/settle/settle-hold.ts';
import { causeOf, withoutCredential } from './mcp-servers.ts';
import type { ToolUse } from './tool-use.ts';
import type { VisibleTool } from './visible-tools.ts';

const TOOL_REQUEST = {
  unbilled: true,
  outputCap: 0,
  choices: 1,
  hasAudio: false,
  input: { bound: 0, estimate: 0 },
};

/** Undefined for what is not a JSON object. A model may write nothing for a tool without parameters. */
export function argumentsOf(text: string): Record<string, unknown> | undefined {
  const args = text.trim() === '' ? {} : parseJson(text, REQUEST_LIMITS);
  return isObject(args) ? args : undefined;
}

export const failedResult = (text: string): CallToolResult => ({
  isError: true,
  content: [{ type: 'text', text }],
});

/** For a model, which takes a tool's result as text in every protocol. */
export function resultText({ content, structuredContent }: CallToolResult): string {
  const parts = content.map((part) => {
    if (part.type === 'text') return part.text;
    if (part.type === 'resource_link') return `[${part.name}](${part.uri})`;
    if (part.type === 'resource')
      return 'text' in part.resource
        ? part.resource.text
        : `[binary resource ${part.resource.uri}, not shown]`;
    return `[${part.type} of type ${part.mimeType}, not shown]`;
  });
  return (
    parts.join('\n') || (structuredContent === undefined ? '[no output]' : JSON.stringify(structuredContent))
  );
}

/**
 * Runs a tool once, within its server's queue and the Budgets that name that server. Throws a GatewayError
 * if it was refused or the server failed. A tool's own failure is a result.
 */
export async function runTool(
  use: ToolUse,
  visible: VisibleTool,
  args: Record<string, unknown>,
): Promise<CallToolResult> {
  const { exchange, key } = use;
  const { services, client, context } = exchange;
  const { server, tool, keys } = visible;
  const model = server.model(tool.name);
  const counters = limitsOfUnbilled(key.counters(server.name, model, exchange.user)).filter(
    ({ budget }) => budget.provider === server.name,
  );
  const [chosen] = new WeightedShuffle(context.headers, key.id, services.random).order(
    keys,
    ({ weight }) => weight,
    ({ name }) => name,
  ) as [ProviderKey];
  const attempt: Attempt = {
    target: { provider: server, model, keys, counters, fallbackIndex: 0, retargeted: false },
    startedMs: performance.now(),
  };
  // In a model request, the attempts are the model's.
  if (exchange.localType) exchange.attempts.push(attempt);
  let status: 'success' | 'error' = 'error';
  try {
    const hold = client.cancelled ?? (await admit(exchange, TOOL_REQUEST, attempt));
    if (hold instanceof GatewayError) throw hold;
    const queue = services.queues.of(server.entry);
    const refusal = await queue.enter(client, callerOf(exchange));
    try {
      if (refusal) throw refusal;
      attempt.key = chosen;
      attempt.traceHeaders = exchange.observer.startAttempt(attempt);
      const result = await callServer(use, visible, chosen, args, attempt.traceHeaders).finally(() =>
        queue.leave(callerOf(exchange)),
      );
      if (!result.isError) status = 'success';
      return result;
    } finally {
      await settleHold(exchange, attempt, hold, { nanoUsd: 0, tokens: 0, counted: !refusal });
    }
  } catch (error) {
    if (error instanceof GatewayError) attempt.error = error;
    throw error;
  } finally {
    attempt.endedMs = performance.now();
    const duration = Math.round(attempt.endedMs - attempt.startedMs);
    if (attempt.key) attempt.latencyMs = duration;
    traceOf(exchange)?.endToolCall(attempt, visible.name, status === 'error');
    use.calls.push({ name: visible.name, status, duration });
  }
}

async function callServer(
  { servers, exchange: { client }, key }: ToolUse,
  { server, tool }: VisibleTool,
  chosen: ProviderKey,
  args: Record<string, unknown>,
  headers: Record<string, string> | undefined,
): Promise<CallToolResult> {
  const stop = new AbortController();
  const timer = setTimeout(() => stop.abort(timeoutError(server)), server.entry.timeoutMs);
  client.whenCancelled((reason) => stop.abort(reason));
  try {
    const callOptions = { signal: stop.signal, timeout: server.entry.timeoutMs, headers };
    const result = await servers.call(key.id, server, chosen, tool, args, callOptions);
    return JSON.parse(withoutCredential(JSON.stringify(result), chosen));
  } catch (error) {
    if (stop.signal.aborted) throw stop.signal.reason;
    const message = `MCP server "${server.name}" failed: ${withoutCredential(causeOf(error), chosen).slice(0, 1000)}`;
    // It may quote the arguments, so it counts as the server's own and stays out of the logs.
    throw new GatewayError(502, 'tool_server_failed', message, {
      upstream: { type: 'tool_server_failed', message },
    });
  } finally {
    clearTimeout(timer);
  }
}
