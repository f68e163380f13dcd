import { startMcpServer } from '../support/mcp-server.ts';
import { grant, keyWithToken, provider, providerAt, rule, tokenOf } from '../support/resources.ts';
import { startStandIn } from '../support/stand-in.ts';
import { until } from '../support/wait.ts';
import { startGateway, writeTemp } from '../support/weir.ts';

const TRACE = '0af7651916cd43dd8448eb211c80319c';
const CALLER = 'b7ad6b7169203331';
const traceparent = `00-${TRACE}-${CALLER}-01`;

const plain = (value) => value.arrayValue?.values.map(plain) ?? Object.values(value)[0];
const attributesOf = ({ attributes }) =>
  Object.fromEntries(attributes.map(({ key, value }) => [key, plain(value)]));

async function scene(env = (_receiver) => ({}), settings = {}) {
  const receiver = await startStandIn((call) => call.json(200, {}));
  const [failing, working] = [await startStandIn((call) => call.fail(500)), await startStandIn()];
  const gateway = await startGateway(
    [
      providerAt('p', failing.url),
      providerAt('q', working.url),
      keyWithToken('app', { team: 'ml', providers: [grant('*')] }),
      rule('spare', {
        when: 'provider == "p"',
        targets: [{ provider: 'p', model: 'm' }],
        fallbacks: [{ provider: 'q', model: 'm' }],
      }),
    ],
    { env: env(receiver), settings },
  );
  const batches = () => receiver.calls.flatMap(({ body }) => body.resourceSpans ?? []);
  const spans = () => batches().flatMap(({ scopeSpans }) => scopeSpans.flatMap((scope) => scope.spans));
  const chat = (body, headers) => gateway.chat(tokenOf('app'), { model: 'p/m', ...body }, { headers });
  return { receiver, failing, working, gateway, batches, spans, chat };
}

const inJson = (receiver) => ({
  OTEL_EXPORTER_OTLP_ENDPOINT: receiver.origin,
  OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
  OTEL_BSP_SCHEDULE_DELAY: '20',
});

test("a fallback is a span for the request, under the caller's, with one for each attempt", async () => {
  const module = writeTemp(
    'note.mjs',
    `export default () => ({ name: 'note', onError: 'fail', modelPost(ctx, { provider }) { ctx.log('info', provider); } })`,
  );
  const env = (receiver) => ({
    ...inJson(receiver),
    OTEL_EXPORTER_OTLP_HEADERS: 'x-team=obs',
    OTEL_RESOURCE_ATTRIBUTES: 'deployment.environment.name=test',
  });
  const { receiver, failing, working, gateway, batches, spans, chat } = await scene(env, {
    plugins: [{ module }],
  });
  const headers = {
    traceparent,
    tracestate: 'a=b',
    baggage: 'user=alice',
    'x-request-id': 'mine',
    'x-bf-dim-app': 'shop',
  };
  const reply = await chat(
    { stream: true, max_tokens: 50, messages: [{ role: 'user', content: 'a private prompt' }] },
    headers,
  );
  await until(() => spans().length === 3);

  const [first, second, request] = spans();
  expect(
    spans().map(({ name, kind, traceId, parentSpanId, status }) => [
      name,
      kind,
      traceId,
      parentSpanId,
      status.code ?? 0,
    ]),
  ).toEqual([
    ['chat m', 3, TRACE, request.spanId, 2],
    ['chat m', 3, TRACE, request.spanId, 0],
    ['POST chat_completion_stream', 2, TRACE, CALLER, 0],
  ]);
  const times = [
    request.startTimeUnixNano,
    ...[first, second].flatMap((span) => [span.startTimeUnixNano, span.endTimeUnixNano]),
    request.endTimeUnixNano,
  ];
  expect(times).toEqual(times.toSorted());
  expect(attributesOf(first)).toMatchObject({
    'weir.provider': 'p',
    'error.type': 'stand_in',
    'weir.status_code': 500,
  });
  expect(attributesOf(second)).toMatchObject({
    'gen_ai.operation.name': 'chat',
    'gen_ai.provider.name': 'openai-compatible',
    'gen_ai.request.model': 'm',
    'gen_ai.request.max_tokens': 50,
    'gen_ai.usage.input_tokens': 10,
    'gen_ai.usage.output_tokens': 5,
    'gen_ai.response.time_to_first_chunk': expect.any(Number),
    'server.address': '127.0.0.1',
    'weir.fallback_index': 1,
    'weir.cost_usd': 0.00002,
  });
  expect(attributesOf(request)).toMatchObject({
    'http.response.status_code': 200,
    'weir.request_id': 'mine',
    'weir.team': 'ml',
    'weir.routing_rules': ['default/spare'],
    'weir.metadata.app': 'shop',
  });
  expect(request.events.map(attributesOf)).toEqual([
    { 'weir.plugin.name': 'note', 'weir.plugin.lines': ['info: p', 'info: q'] },
  ]);

  expect(failing.calls[0].headers).toMatchObject({
    traceparent: `00-${TRACE}-${first.spanId}-01`,
    tracestate: 'a=b',
  });
  expect(working.calls[0].headers.traceparent).toBe(`00-${TRACE}-${second.spanId}-01`);
  expect(working.calls[0].headers.baggage).toBeUndefined();
  expect(reply.headers['x-request-id']).toBe('mine');
  expect((await gateway.rowOf('mine')).trace_id).toBe(TRACE);
  expect((await gateway.recordOf('mine')).traceId).toBe(TRACE);
  expect(receiver.calls[0]).toMatchObject({ path: '/v1/traces', headers: { 'x-team': 'obs' } });
  expect(attributesOf(batches()[0].resource)).toMatchObject({
    'service.name': 'weir',
    'deployment.environment.name': 'test',
  });
  expect(receiver.calls.map(({ raw }) => raw).join()).not.toMatch(
    /private prompt|Hello|token-of|credential-of|command_args/,
  );
});

test('a call of a tool has a span, which its server continues', async () => {
  const mcp = await startMcpServer({ look: () => 'a private result' });
  const { receiver, gateway, spans } = await scene(inJson);
  await gateway.apply([
    provider('kit', { type: 'mcp', baseUrl: mcp.url }),
    keyWithToken('app', { providers: [], mcp: [{ name: 'kit', tools: ['*'], keys: ['*'] }] }),
  ]);
  const call = { function: { name: 'kit-look', arguments: '{"text":"a private argument"}' } };
  await gateway.send(tokenOf('app'), '/v1/mcp/tool/execute', call, { traceparent });
  await until(() => spans().some(({ kind }) => kind === 2));
  const [tool, request] = spans();
  expect(tool).toMatchObject({ name: 'execute_tool kit-look', parentSpanId: request?.spanId });
  expect(attributesOf(tool)).toMatchObject({ 'gen_ai.tool.name': 'kit-look', 'weir.provider': 'kit' });
  expect(mcp.requests.at(-1).traceparent).toBe(`00-${TRACE}-${tool.spanId}-01`);
  expect(receiver.calls.map(({ raw }) => raw).join()).not.toContain('private');
});

test('the sampler is obeyed, and the trace still goes on', async () => {
  const { working, spans, chat } = await scene(inJson);
  await chat({ model: 'q/m' }, { traceparent: traceparent.replace(/01$/, '00') });
  await chat({ model: 'q/m' }, { traceparent: 'nonsense' });
  await until(() => spans().length >= 2);
  expect(spans().map(({ traceId }) => traceId)).not.toContain(TRACE);
  expect(working.calls[0].headers.traceparent).toMatch(new RegExp(`^00-${TRACE}-\\w{16}-00$`));
});

test('protobuf is the default, and a shutdown sends what is left', async () => {
  const { receiver, gateway, chat } = await scene(({ origin }) => ({
    OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: `${origin}/t`,
    OTEL_SERVICE_NAME: 'edge-gateway',
    OTEL_BSP_SCHEDULE_DELAY: '600000',
  }));
  await chat({}, { traceparent });
  await gateway.stop('SIGTERM');
  expect(receiver.calls).toMatchObject([
    {
      path: '/t',
      headers: { 'content-type': 'application/x-protobuf' },
      raw: expect.stringContaining('edge-gateway'),
    },
  ]);
  expect(receiver.calls[0].bytes.includes(Buffer.from(TRACE, 'hex'))).toBe(true);
});

test('a receiver that refuses spans costs no request, and shows in the log', async () => {
  const { receiver, gateway, chat } = await scene(inJson);
  receiver.handle = (call) => call.fail(400);
  expect((await chat()).status).toBe(200);
  await gateway.logged('tracing has a problem');
});

test.each([
  ['no exporter', () => ({})],
  ['the SDK disabled', (receiver) => ({ ...inJson(receiver), OTEL_SDK_DISABLED: 'true' })],
])("with %s, OpenTelemetry is not loaded and the caller's trace passes through", async (_name, env) => {
  const spy = writeTemp(
    'spy.mjs',
    `import { registerHooks } from 'node:module';
    registerHooks({ load(url, context, next) { if (/@opentelemetry.sdk|fastify.fastify/.test(url)) console.error(url); return next(url, context); } });`,
  );
  const { working, gateway, chat } = await scene((receiver) => ({
    ...env(receiver),
    NODE_OPTIONS: `--import=${spy}`,
  }));
  await chat({}, { traceparent, tracestate: 'a=b' });
  expect(working.calls[0].headers).toMatchObject({ traceparent, tracestate: 'a=b' });
  expect(gateway.stderr).toContain('fastify');
  expect(gateway.stderr).not.toContain('opentelemetry');
});
