import type { IncomingHttpHeaders } from 'node:http';
import { badRequest } from '../../base/errors.ts';
import { header } from '../../base/headers.ts';

const FORWARD_PREFIX = 'x-bf-eh-';

/** The client headers that go upstream as they are: `x-bf-eh-<name>`, for the names that the settings allow. */
export function forwardedHeaders(
  headers: IncomingHttpHeaders,
  allowed: readonly string[],
): Record<string, string> {
  if (header(headers, 'x-bf-direct-key') === 'true') {
    throw badRequest(
      'Weir calls providers only with its own ProviderKeys. Remove x-bf-direct-key.',
      'x-bf-direct-key',
    );
  }
  const forwarded: Record<string, string> = {};
  for (const name in headers) {
    if (!name.startsWith(FORWARD_PREFIX)) continue;
    const upstreamName = name.slice(FORWARD_PREFIX.length);
    if (!allowed.includes(upstreamName)) {
      throw badRequest(
        `"${upstreamName}" is not among the gateway's requests.forwardHeaders. Remove ${name}.`,
        name,
      );
    }
    forwarded[upstreamName] = header(headers, name) ?? '';
  }
  return forwarded;
}
