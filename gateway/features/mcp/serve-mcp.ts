import { createMcpHandler, ProtocolError, ProtocolErrorCode, Server } from '@modelcontextprotocol/server';
import { GatewayError } from '../../base/errors.ts';
import { REQUEST_LIMITS } from '../../base/json-limits.ts';
import { asObject, asText, parseJson } from '../../base/json-text.ts';
import type { LocalAnswer } from '../../request/handle-local.ts';
import { failedResult, runTool } from './run-tool.ts';
import type { ToolUse } from './tool-use.ts';
import { findTool, visibleTools } from './visible-tools.ts';

const PASSED_HEADERS = /^(accept|content-type|mcp-.*)$/;

function serverFor(use: ToolUse): Server {
  const { exchange } = use;
  const server = new Server(
    { name: 'weir', version: exchange.services.version },
    { capabilities: { tools: {} } },
  );
  server.setRequestHandler('tools/list', async () => ({
    // Tasks live in one session with one server, which no other replica could reach.
    tools: (await visibleTools(use)).map(({ name, tool }) => ({
      ...tool,
      name,
      execution: undefined,
    })),
  }));
  server.setRequestHandler('tools/call', async ({ params }) => {
    const tool = await findTool(use, params.name);
    if (!tool) {
      exchange.error = new GatewayError(
        403,
        'tool_blocked',
        `This key has no tool "${params.name.slice(0, 200)}".`,
      );
      throw new ProtocolError(ProtocolErrorCode.InvalidParams, exchange.error.message);
    }
    return runTool(use, tool, params.arguments ?? {}).catch((error) => {
      if (!(error instanceof GatewayError)) throw error;
      exchange.error = error;
      return failedResult(error.message);
    });
  });
  return server;
}

const refusal = (status: number, id: unknown, code: number, message: string): LocalAnswer => ({
  status,
  json: JSON.stringify({ jsonrpc: '2.0', id: id ?? null, error: { code, message } }),
});

/** A new server for each message and no session, so that any replica can take the next one. */
export async function serveMcp(use: ToolUse, body: Buffer): Promise<LocalAnswer> {
  const message = parseJson(body.toString(), REQUEST_LIMITS);
  if (message === undefined)
    return refusal(
      400,
      null,
      ProtocolErrorCode.ParseError,
      'The body is not JSON, or has too many values or levels.',
    );
  if (Array.isArray(message))
    return refusal(400, null, ProtocolErrorCode.InvalidRequest, 'Send one message at a time.');
  const { id, method } = asObject(message);
  // Their replies would never end.
  if (/^(subscriptions|events)\//.test(asText(method)))
    return refusal(404, id, ProtocolErrorCode.MethodNotFound, 'Method not found');

  const headers = Object.entries(use.exchange.context.headers)
    .filter(([name]) => PASSED_HEADERS.test(name))
    .map(([name, value]): [string, string] => [name, String(value)]);
  const handler = createMcpHandler(() => serverFor(use), { keepAliveMs: 0, logger: {} });
  try {
    const response = await handler.fetch(new Request('http://weir/mcp', { method: 'POST', headers }), {
      parsedBody: message,
    });
    return {
      status: response.status,
      type: response.headers.get('content-type') ?? undefined,
      json: await response.text(),
    };
  } finally {
    await handler.close();
  }
}
