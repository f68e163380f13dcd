import type { IncomingHttpHeaders } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { FanOutReply } from '../protocols/protocol.ts';
import type { Transport, UpstreamCall, UpstreamListener, UpstreamRequest } from './transport.ts';

const CALLS_AT_ONCE = 8;
const MAX_PART_BYTES = 64 * 1024 * 1024;

/** Answers with the request's own body. */
export const echoTransport: Transport = ({ body }, listener) => {
  const soon = setImmediate(() => {
    listener.onStart(200, { 'content-type': 'application/json' });
    listener.onData(Buffer.from(String(body)));
    listener.onEnd();
  });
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

  /** The replies go on as they come, so that only those of the calls in progress are kept here. */
  async function run(): Promise<void> {
    const headers: IncomingHttpHeaders = {};
    const write = (json: string) => aborted || listener.onData(Buffer.from(json));
    let [failure, replies]: [FanOutReply['failure'], number] = [undefined, 0];
    for (let start = 0; start < requests.length && !failure && !aborted; start += CALLS_AT_ONCE) {
      const results = await Promise.all(requests.slice(start, start + CALLS_AT_ONCE).map(send));
      if (aborted) return;
      if (start === 0) {
        listener.onStart(200, headers);
        write('{"replies":[');
      }
      for (const result of results) {
        if (!failure) Object.assign(headers, result.headers, { 'content-type': 'application/json' });
        if (result.status < 300) write(`${replies++ > 0 ? ',' : ''}${JSON.stringify(result.body)}`);
        else failure ??= { status: Math.min(result.status, 599), body: result.body };
        await nextTurn();
      }
    }
    write(failure ? `],"failure":${JSON.stringify(failure)}}` : ']}');
    if (!aborted) listener.onEnd();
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
