import { isUtf8 } from 'node:buffer';
import type { IncomingHttpHeaders } from 'node:http';

/** An empty header counts as absent. */
export function header(headers: IncomingHttpHeaders, name: string): string | undefined {
  const value = Object.hasOwn(headers, name) ? headers[name] : undefined;
  return (Array.isArray(value) ? value[0] : value) || undefined;
}

/** Node reads header bytes as Latin-1, though most clients send UTF-8. */
export function headerText(value: string): string {
  const bytes = Buffer.from(value, 'latin1');
  return bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
}
