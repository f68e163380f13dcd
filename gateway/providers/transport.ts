import type { IncomingHttpHeaders } from 'node:http';
import type { Payload } from '../base/uploads/payload.ts';

export interface UpstreamRequest {
  method: 'GET' | 'POST' | 'DELETE';
  origin: string;
  path: string;
  headers: Record<string, string>;
  body: string | Buffer | Payload;
  caBundle: string | undefined;
}

/** Nothing is called after `onEnd`, `onError` or an abort. */
export interface UpstreamListener {
  onStart(status: number, headers: IncomingHttpHeaders): void;
  onData(chunk: Buffer): void;
  onEnd(): void;
  onError(error: Error): void;
}

export interface UpstreamCall {
  /** The request has reached a connection, so the provider may bill it. */
  readonly sent: boolean;
  pause(): void;
  resume(): void;
  abort(): void;
}

export type Transport = (request: UpstreamRequest, listener: UpstreamListener) => UpstreamCall;
