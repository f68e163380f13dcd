import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect, constants } from 'node:http2';
import { text } from 'node:stream/consumers';
import { acceptHttp2 } from './h2c.ts';

test('a body that stalls is cut off, and a whole one may wait longer for its answer', async () => {
  const stalled = Promise.withResolvers();
  const server = createServer({ requestTimeout: 500, headersTimeout: 500 }, async (request, response) => {
    if (request.url === '/whole') response.end(await stalled.promise);
  });
  const http2 = acceptHttp2(server);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const session = connect(`http://127.0.0.1:${server.address().port}`);
  try {
    const post = (path) => session.request({ ':method': 'POST', ':path': path });
    const [whole, slow] = [post('/whole').end('a'), post('/slow')];
    slow.write('a');
    await once(slow.resume(), 'close');
    stalled.resolve('answered');
    expect([slow.rstCode, await text(whole)]).toEqual([constants.NGHTTP2_CANCEL, 'answered']);
  } finally {
    session.destroy();
    http2.closeAll();
    server.close();
  }
});
