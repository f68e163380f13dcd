import type { Server } from 'node:http';
import { constants, createServer, type Http2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { openAiProtocol } from '../protocols/openai/errors.ts';
import { continueOnRead, HEADERS_TOO_LARGE, MAX_HEADER_BYTES } from './request-head.ts';

const PREFACE = 'PRI ';
const FIRST_BYTES_MS = 60_000;
const LIMITS = { maxHeaderListPairs: 256, settings: { maxConcurrentStreams: 1000 } };

/**
 * Lets an HTTP/1 server take HTTP/2 without TLS on the same port, which is what the AWS SDK for
 * JavaScript speaks to Bedrock unless it is told otherwise.
 */
export function acceptHttp2(server: Server) {
  const http2 = createServer(LIMITS, (request, response) => {
    // Not by HTTP/2's own setting, which holds only once the client has agreed to it.
    if (request.rawHeaders.reduce((sum, { length }) => sum + length, 0) > MAX_HEADER_BYTES) {
      response.writeHead(HEADERS_TOO_LARGE.status, { 'content-type': 'application/json' });
      response.end(openAiProtocol.errorBody(HEADERS_TOO_LARGE));
      return;
    }
    const { stream } = request;
    // HTTP/2 has no limit of its own on the time that a body may take.
    const timer = setTimeout(() => {
      if (!stream.state.remoteClose) stream.close(constants.NGHTTP2_CANCEL);
    }, server.requestTimeout);
    stream.once('close', () => clearTimeout(timer));
    server.emit('request', request, response);
  });
  continueOnRead(http2);
  const sessions = new Set<Http2Session>();
  const sockets = new Set<Socket>();
  http2.on('session', (session) => {
    sessions.add(session.once('close', () => sessions.delete(session)));
    session.setTimeout(server.keepAliveTimeout, () => session.close());
  });

  const http1Listeners = server.listeners('connection');
  server.removeAllListeners('connection').on('connection', (socket: Socket) => {
    const drop = () => socket.destroy();
    sockets.add(socket.once('close', () => sockets.delete(socket)));
    socket.setTimeout(FIRST_BYTES_MS, drop).on('error', drop).once('end', drop);
    socket.once('data', (first: Buffer) => {
      socket.setTimeout(0).off('timeout', drop).off('error', drop).off('end', drop).pause().unshift(first);
      if (first.toString('latin1', 0, PREFACE.length) === PREFACE) {
        // The HTTP/1 server's sockets stay half open, where HTTP/2 would not notice that a client has left.
        socket.allowHalfOpen = false;
        http2.emit('connection', socket);
      } else {
        for (const listener of http1Listeners) listener.call(server, socket);
        socket.resume();
      }
    });
  });

  return {
    /** Open streams finish, and clients connect anew for further ones. */
    goAway() {
      for (const session of sessions) session.close();
    },
    closeAll() {
      for (const socket of sockets) socket.destroy();
    },
  };
}
