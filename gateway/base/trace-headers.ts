import type { IncomingHttpHeaders } from 'node:http';
import { header } from './headers.ts';

const TRACEPARENT = /^00-(?!0{32})([0-9a-f]{32})-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2}$/;

export const traceIdOf = (headers: IncomingHttpHeaders): string | undefined =>
  headers.traceparent && TRACEPARENT.exec(header(headers, 'traceparent') ?? '')?.[1];

/** Without an exporter Weir adds no span, and the caller's trace passes through it unchanged. */
export function traceHeadersOf(headers: IncomingHttpHeaders): Record<string, string> | undefined {
  if (!traceIdOf(headers)) return undefined;
  const [traceparent = '', tracestate = ''] = [header(headers, 'traceparent'), header(headers, 'tracestate')];
  return /^[ -~]{1,512}$/.test(tracestate) ? { traceparent, tracestate } : { traceparent };
}
