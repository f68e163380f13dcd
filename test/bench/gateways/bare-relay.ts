import Fastify from 'fastify';
import { Agent } from 'undici';

/** The least that a gateway on this stack does: parse the request, write it out again, and pass the reply on unread. */

const [port, origin] = process.argv.slice(2);
const agent = new Agent({ headersTimeout: 0, bodyTimeout: 0 });
const app = Fastify({
  bodyLimit: 100 * 2 ** 20,
  onProtoPoisoning: 'ignore',
  onConstructorPoisoning: 'ignore',
});

app.post('/*', ({ url: path, body }, reply) => {
  const { raw } = reply.hijack();
  const chunks = [];
  let status;
  agent.dispatch(
    {
      origin,
      path,
      method: 'POST',
      headers: { 'content-type': 'application/json', authorization: 'Bearer key' },
      body: JSON.stringify(body),
    },
    {
      onRequestStart() {},
      onResponseStart(_controller, code) {
        status = code;
        if (body.stream) raw.writeHead(code, { 'content-type': 'text/event-stream' });
      },
      onResponseData: (_controller, chunk) => void (body.stream ? raw.write(chunk) : chunks.push(chunk)),
      onResponseEnd() {
        if (body.stream) return void raw.end();
        const whole = Buffer.concat(chunks);
        raw
          .writeHead(status, { 'content-type': 'application/json', 'content-length': whole.length })
          .end(whole);
      },
      onResponseError: () => raw.destroy(),
    },
  );
});
await app.listen({ port: Number(port), host: '127.0.0.1', backlog: 4096 });
