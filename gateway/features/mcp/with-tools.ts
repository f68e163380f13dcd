import { GatewayError } from '../../base/errors.ts';
import { JsonNode } from '../../base/json-node.ts';
import type { ClientWire, Endpoint, FormEndpoint } from '../../protocols/protocol.ts';
import { type ToolAnswer, type ToolCall, toolFormatOf } from '../../protocols/tool-formats.ts';
import { BODY_COPIES } from '../../request/capacity/sizes.ts';
import type { Exchange } from '../../request/exchange.ts';
import { runTask } from '../../request/offload/run-task.ts';
import type { Outcome } from '../../request/outcome.ts';
import { findPin } from '../../request/read/find-pin.ts';
import { parseBody } from '../../request/read/parse-body.ts';
import { EDIT_REQUEST, takenNames, withAnswers, withOffer } from './edit-request.ts';
import { argumentsOf, failedResult, resultText, runTool } from './run-tool.ts';
import type { ToolUse } from './tool-use.ts';
import { type VisibleTool, visibleTools } from './visible-tools.ts';

const MAX_CALLS_PER_ROUND = 64;

function checkSize({ services }: Exchange, bytes: number): void {
  const { maxBodyMegabytes } = services.settings.requests;
  if (bytes <= maxBodyMegabytes * 2 ** 20) return;
  const message = `With its tools and their results, the request is over the limit of ${maxBodyMegabytes} MB.`;
  throw new GatewayError(413, 'request_too_large', message);
}

/** The model is told of a failure, and can do without the tool. */
async function answer(use: ToolUse, tool: VisibleTool, call: ToolCall): Promise<ToolAnswer> {
  const args = argumentsOf(call.args);
  const result = args
    ? await runTool(use, tool, args).catch((error) => {
        if (use.exchange.client.cancelled || !(error instanceof GatewayError)) throw error;
        return failedResult(error.message);
      })
    : failedResult('The arguments are not a JSON object.');
  return { call, text: resultText(result), isError: result.isError === true };
}

/**
 * Offers the model the key's tools. While it calls only those that are marked for it, they are run here
 * and it is asked again. Each round is routed, held and charged as a request of its own would be.
 */
export async function withTools(
  use: ToolUse,
  endpoint: Endpoint | FormEndpoint,
  next: () => Promise<Outcome>,
): Promise<Outcome> {
  const { exchange } = use;
  const { services, request, body, context } = exchange;
  const { injectTools, maxDepth } = services.settings.mcp;
  const asked = context.headers['x-bf-mcp-include-clients'] ?? context.headers['x-bf-mcp-include-tools'];
  const format = toolFormatOf(request?.wire);
  if (!format || !body || !(injectTools || asked)) return next();

  const [wire, visible] = [request?.wire as ClientWire, await visibleTools(use)];
  if (visible.length === 0) return next();
  // The caller's own tool of the same name is the caller's to run.
  const taken = await runTask(
    exchange,
    EDIT_REQUEST,
    takenNames,
    body,
    wire,
    visible.map(({ modelName }) => modelName),
  );
  const tools = visible.filter(({ modelName }) => !taken.includes(modelName));
  if (tools.length === 0) return next();
  const offers = tools.map(({ modelName: name, tool }) => ({
    name,
    description: tool.description,
    schema: { properties: {}, ...tool.inputSchema },
  }));
  let sent = await runTask(exchange, EDIT_REQUEST, withOffer, body, wire, offers);

  for (let depth = 0; ; depth++) {
    exchange.body = sent;
    checkSize(exchange, sent.length);
    exchange.request = await parseBody(exchange, endpoint, sent);
    if (depth > 0 && exchange.request.state?.length)
      exchange.pin = await findPin(exchange, exchange.request.state);
    const outcome = await next();
    if (!outcome.body || depth === maxDepth || !tools.some(({ auto }) => auto)) return outcome;

    const reply = String(await outcome.body());
    let calls: ToolCall[];
    try {
      calls = format.calls(JsonNode.parse(reply));
    } catch {
      // A plugin's answer need not have the protocol's shape.
      return outcome;
    }
    const runs = calls.flatMap((call) =>
      tools.filter(({ modelName, auto }) => auto && modelName === call.name).map((tool) => ({ call, tool })),
    );
    if (calls.length === 0 || runs.length < calls.length || calls.length > MAX_CALLS_PER_ROUND)
      return outcome;
    // One after another, since a later call may depend on what an earlier one does.
    const answers: ToolAnswer[] = [];
    let bytes = sent.length;
    for (const { call, tool } of runs) {
      const answered = await answer(use, tool, call);
      answers.push(answered);
      bytes += Buffer.byteLength(answered.text);
      checkSize(exchange, bytes);
    }
    exchange.keepForBody((bytes - sent.length + reply.length) * BODY_COPIES);
    sent = await runTask(exchange, EDIT_REQUEST, withAnswers, sent, wire, reply, answers);
  }
}
