import type { IncomingHttpHeaders } from 'node:http';

/** An empty header counts as absent. */
export function header(headers: IncomingHttpHeaders, name: string): string | undefined {
  const value = Object.hasOwn(headers, name) ? headers[name] : undefined;
  return (Array.isArray(value) ? value[0] : value) || undefined;
}
