import { badRequest, GatewayError } from '../../base/errors.ts';
import type { VirtualKey } from '../../config/config.ts';
import { openAiProtocol } from '../../protocols/openai/errors.ts';
import { readJsonBody } from '../../protocols/request-body.ts';
import type { Exchange } from '../../request/exchange.ts';
import type { LocalRoute } from '../../request/handle-local.ts';
import type { McpServers } from './mcp-servers.ts';
import { argumentsOf, resultText, runTool } from './run-tool.ts';
import { ToolUse } from './tool-use.ts';
import { findTool } from './visible-tools.ts';

function startUse(servers: McpServers, exchange: Exchange, key: VirtualKey): ToolUse {
  const use = new ToolUse(servers, exchange, key);
  exchange.hooks.push(use);
  return use;
}

/** Runs one call from a model's reply, and gives the message that answers it. */
export const executeRoute = (servers: McpServers): LocalRoute => ({
  type: 'mcp_tool_execute',
  protocol: openAiProtocol,
  takesBody: true,
  async answer(exchange, key, body) {
    const format = exchange.context.query.get('format') || 'chat';
    if (format !== 'chat' && format !== 'responses')
      throw badRequest('format: Write chat or responses.', 'format');
    const root = readJsonBody(body, []);
    const call = format === 'chat' ? root.get('function') : root;
    const id = root.get(format === 'chat' ? 'id' : 'call_id').text();
    const name = call.get('name').requiredText();
    const args =
      argumentsOf(call.get('arguments').text() ?? '') ??
      call.get('arguments').fail('Write a JSON object, as a string.');
    const use = startUse(servers, exchange, key);
    const tool = await findTool(use, name);
    if (!tool) {
      const message = `VirtualKey "${key.entry.name}" has no tool "${name.slice(0, 200)}". It is not granted, or its server does not list it just now.`;
      throw new GatewayError(403, 'tool_blocked', message);
    }
    const result = await runTool(use, tool, args);
    const text = resultText(result);
    const reply =
      format === 'chat'
        ? { role: 'tool', tool_call_id: id, content: text }
        : { type: 'function_call_output', call_id: id, output: text, status: 'completed' };
    return { json: JSON.stringify(reply), headers: result.isError ? { 'x-weir-tool-error': 'true' } : {} };
  },
});

export const mcpRoute = (servers: McpServers): LocalRoute => ({
  type: 'mcp',
  protocol: openAiProtocol,
  takesBody: true,
  async answer(exchange, key, body) {
    if (exchange.incoming.method === 'POST')
      return (await import('./serve-mcp.ts')).serveMcp(startUse(servers, exchange, key), body);
    const error = {
      code: -32_000,
      message: 'This server has no sessions and sends nothing unasked. Use POST.',
    };
    return {
      status: 405,
      headers: { allow: 'POST' },
      json: JSON.stringify({ jsonrpc: '2.0', id: null, error }),
    };
  },
});
