import type { OutgoingHttpHeaders } from 'node:http';

/** Thrown to end a request with a reply that no provider gave. */
export class LocalReply {
  readonly status: number;
  readonly headers: OutgoingHttpHeaders;
  body: string;

  constructor({
    status = 200,
    headers = {},
    body,
  }: { status?: number; headers?: OutgoingHttpHeaders; body: string }) {
    this.status = status;
    this.headers = headers;
    this.body = body;
  }
}
