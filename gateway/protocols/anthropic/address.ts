import type { BridgeTarget } from '../protocol.ts';
import { betasFor } from './claude.ts';

const VERSION = '2023-06-01';
const VERTEX_VERSION = 'vertex-2023-10-16';

/** Where a Messages request goes. Vertex has the model in the path and the version in the body. */
export function messagesAddress(
  target: BridgeTarget,
  stream: boolean,
  askedBetas: readonly string[],
  version = VERSION,
) {
  const betas = betasFor(askedBetas, target);
  const headers: Record<string, string> = betas.length > 0 ? { 'anthropic-beta': betas.join(',') } : {};
  if (target.provider.vendor.family !== 'vertex') {
    return {
      path: '/messages',
      headers: { ...headers, 'anthropic-version': version },
      betas,
      fields: { model: target.model.upstream, anthropic_version: undefined },
    };
  }
  const path = `/publishers/anthropic/models/${encodeURIComponent(target.model.upstream).replaceAll('%40', '@')}:${stream ? 'streamRawPredict' : 'rawPredict'}`;
  return { path, headers, betas, fields: { model: undefined, anthropic_version: VERTEX_VERSION } };
}
