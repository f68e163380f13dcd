import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { Server } from '@modelcontextprotocol/sdk/server/index.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { CallToolRequestSchema, ListToolsRequestSchema } from '@modelcontextprotocol/sdk/types.js';
import { createMcpHandler, Server as ModernServer } from '@modelcontextprotocol/server';
import { freePort, onCleanup } from './sandbox.ts';

const SCHEMA = { type: 'object', properties: { text: { type: 'string' } }, additionalProperties: false };

/**
 * A real MCP server on loopback. `tools` maps a name to a function of its arguments that gives text or a whole
 * result. It has sessions, as servers of the 2025 protocol do, or with `modern` speaks only the 2026 one.
 */
export async function startMcpServer(tools, { modern = false } = {}) {
  const port = await freePort();
  const sessions = new Map();
  const url = `http://127.0.0.1:${port}/mcp/`;
  /** `intercept` may answer a request in the server's place, and then gives something truthy. */
  const mcp = { url, tools, calls: [], requests: [], open: 0, intercept: undefined, sessions, start, stop };
  const info = [{ name: 'test', version: '1' }, { capabilities: { tools: {} } }];

  // One tool to a page.
  function list({ params }) {
    const [names, at] = [Object.keys(mcp.tools), Number(params?.cursor ?? 0)];
    const page = names
      .slice(at, at + 1)
      .map((name) => ({ name, description: `Does ${name}.`, inputSchema: SCHEMA }));
    return { tools: page, ...(at + 1 < names.length && { nextCursor: String(at + 1) }) };
  }
  async function call({ params: { name, arguments: args } }, { sessionId }) {
    mcp.calls.push({ name, args, sessionId });
    const result = await mcp.tools[name](args);
    return typeof result === 'string' ? { content: [{ type: 'text', text: result }] } : result;
  }

  async function serveSession(request, response) {
    const id = request.headers['mcp-session-id'];
    if (id)
      return sessions.has(id)
        ? sessions.get(id).handleRequest(request, response)
        : response.writeHead(404).end();
    const transport = new StreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      onsessioninitialized: (made) => sessions.set(made, transport),
    });
    const server = new Server(...info);
    server.setRequestHandler(ListToolsRequestSchema, list);
    server.setRequestHandler(CallToolRequestSchema, call);
    await server.connect(transport);
    return transport.handleRequest(request, response);
  }

  function modernServer() {
    const server = new ModernServer(...info);
    server.setRequestHandler('tools/list', list);
    server.setRequestHandler('tools/call', call);
    return server;
  }
  const handler = createMcpHandler(modernServer, { legacy: 'reject' });
  async function serveModern(request, response) {
    const { method, headers } = request;
    const reply = await handler.fetch(
      new Request(mcp.url, { method, headers, body: (await text(request)) || undefined }),
    );
    response.writeHead(reply.status, Object.fromEntries(reply.headers)).end(await reply.text());
  }

  const http = createServer((request, response) => {
    mcp.requests.push(request.headers);
    mcp.open++;
    response.on('close', () => mcp.open--);
    if (mcp.intercept?.(request, response)) return;
    if (request.url !== '/mcp/') response.writeHead(404).end();
    else void (modern ? serveModern : serveSession)(request, response);
  });
  async function start() {
    await once(http.listen(port, '127.0.0.1'), 'listening');
  }
  function stop() {
    sessions.clear();
    http.close().closeAllConnections();
  }
  await start();
  onCleanup(stop);
  return mcp;
}
