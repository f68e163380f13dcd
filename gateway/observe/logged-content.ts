import type { IncomingHttpHeaders } from 'node:http';
import { header } from '../base/headers.ts';
import { asObject, asObjects, asText, parseJson } from '../base/json-text.ts';
import type { Settings } from '../config/settings.ts';
import { type ClientEvents, clientEvents } from '../protocols/frames/client-events.ts';
import type { ClientProtocol } from '../protocols/protocol.ts';
import type { ReplyTap, WholeReply } from '../request/relay/client-connection.ts';

const CUT = ' [cut]';

/** The text and tool arguments in one event, in any client protocol. */
function textOf(data: string): string {
  const { type, delta, choices, candidates } = asObject(parseJson(data));
  if (typeof delta === 'string') return /audio|reasoning/.test(asText(type)) ? '' : delta;
  const { text, partial_json: json, toolUse } = asObject(delta);
  const chat = asObjects(choices).flatMap((choice) => {
    const { content, tool_calls: calls } = asObject(choice.delta);
    return [choice.text, content, ...asObjects(calls).map((call) => asObject(call.function).arguments)];
  });
  const gemini = asObjects(candidates)
    .flatMap(({ content }) => asObjects(asObject(content).parts))
    .map((part) => (part.thought ? '' : (part.text ?? JSON.stringify(part.functionCall))));
  return [text, json, asObject(toolUse).input, ...chat, ...gemini].map(asText).join('');
}

/** A request's body and its reply, for the request log. Of a stream, it keeps the text. */
export class LoggedContent implements ReplyTap {
  input = '';
  output = '';
  readonly #maxLength: number;
  readonly #protocol: ClientProtocol;
  #events: ClientEvents | undefined;

  constructor(maxLength: number, protocol: ClientProtocol) {
    this.#maxLength = maxLength;
    this.#protocol = protocol;
  }

  request(body: Buffer): void {
    this.input = this.#start(body);
  }

  whole({ headers, body }: WholeReply): void {
    this.output = /json|^text\//.test(String(headers['content-type'])) ? this.#start(body) : '';
  }

  events(events: string): void {
    if (this.output.length > this.#maxLength) return;
    this.#events ??= clientEvents(this.#protocol);
    try {
      for (const { data } of this.#events.split(events)) this.output += textOf(data);
    } catch {
      // An error frame, which a plugin's refusal puts among the last events.
    }
    if (this.output.length > this.#maxLength) this.output = this.output.slice(0, this.#maxLength) + CUT;
  }

  #start(body: Buffer): string {
    return body.toString('utf8', 0, this.#maxLength) + (body.length > this.#maxLength ? CUT : '');
  }
}

export function contentFor(
  { enabled, content, contentOverride, maxContentKilobytes }: Settings['requestLog'],
  headers: IncomingHttpHeaders,
  protocol: ClientProtocol,
): LoggedContent | undefined {
  const asks = (name: string) => contentOverride && header(headers, name) === 'true';
  const stored =
    enabled && (content || asks('x-bf-store-raw-request-response')) && !asks('x-bf-disable-content-logging');
  return stored ? new LoggedContent(maxContentKilobytes * 1024, protocol) : undefined;
}
