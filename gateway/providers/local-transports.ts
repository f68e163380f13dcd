import type { IncomingHttpHeaders } from 'node:http';
import type { FanOutReply } from '../protocols/protocol.ts';
import type { Transport, UpstreamCall, UpstreamListener, UpstreamRequest } from './transport.ts';

const CALLS_AT_ONCE = 8;
const MAX_PART_BYTES = 64 * 1024 * 1024;

function answer(listener: UpstreamListener, body: string, headers: IncomingHttpHeaders = {}): void {
  listener.onStart(200, { ...headers, 'content-type': 'application/json' });
  listener.onData(Buffer.from(body));
  listener.onEnd();
}

/** Answers with the request's own body. */
export const echoTransport: Transport = ({ body }, listener) => {
  const soon = setImmediate(() => answer(listener, String(body)));
  return { sent: false, pause() {}, resume() {}, abort: () => clearImmediate(soon) };
};

/** Makes several calls look like one, whose reply is a `FanOutReply`. It stops at the first failure. */
export function fanOut(
  transport: Transport,
  requests: readonly UpstreamRequest[],
  listener: UpstreamListener,
): UpstreamCall {
  const calls: UpstreamCall[] = [];
  let aborted = false;
  const send = (request: UpstreamRequest) =>
    new Promise<{ status: number; headers: IncomingHttpHeaders; body: string }>((resolve) => {
      const chunks: Buffer[] = [];
      const head = { status: 0, headers: {}, size: 0 };
      const fail = (body: string) => resolve({ status: 502, headers: {}, body });
      const call = transport(request, {
        onStart: (status, headers) =>
          Object.assign(head, { status: status >= 300 && status < 400 ? 502 : status, headers }),
        onData(chunk) {
          chunks.push(chunk);
          head.size += chunk.length;
          if (head.size <= MAX_PART_BYTES) return;
          call.abort();
          fail('The provider sent a reply that is too large.');
        },
        onEnd: () => resolve({ ...head, body: Buffer.concat(chunks.splice(0)).toString() }),
        onError: ({ code, name }: NodeJS.ErrnoException) =>
          fail(`The provider could not be reached (${code ?? name}).`),
      });
      calls.push(call);
    });

  async function run(): Promise<void> {
    const reply: FanOutReply = { replies: [] };
    let headers: IncomingHttpHeaders | undefined;
    for (let start = 0; start < requests.length && !reply.failure && !aborted; start += CALLS_AT_ONCE) {
      for (const result of await Promise.all(requests.slice(start, start + CALLS_AT_ONCE).map(send))) {
        if (!reply.failure) headers = result.headers;
        if (result.status < 300) reply.replies.push(result.body);
        else reply.failure ??= { status: Math.min(result.status, 599), body: result.body };
      }
    }
    if (!aborted) answer(listener, JSON.stringify(reply), headers);
  }
  run().catch((error) => listener.onError(error));

  return {
    get sent() {
      return calls.some((call) => call.sent);
    },
    pause() {},
    resume() {},
    abort() {
      aborted = true;
      for (const call of calls) call.abort();
    },
  };
}
