import type { JsonNode } from '../../base/json-node.ts';
import type { BridgeTarget } from '../protocol.ts';

export const snakeCase = (name: string): string =>
  name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

/** Google's APIs take every field in camel case or in snake case. */
export const field = (node: JsonNode, ...path: string[]): JsonNode =>
  path.reduce((parent, name) => parent.get(name, snakeCase(name)), node);

/** What Google documents for a call whose signature is lost. */
export const NO_SIGNATURE = 'skip_thought_signature_validator';

/** The id of a signature that came on a thought. Any other came on a call or a text. */
export const ON_THOUGHT = 'thought';

/** AI Studio and Vertex refuse each other's signatures. */
export const issuerOf = ({ provider }: BridgeTarget): string => provider.vendor.family;

export function modelPath({ provider, model }: BridgeTarget, action: string): string {
  const publisher = provider.vendor.family === 'vertex' ? '/publishers/google' : '';
  return `${publisher}/models/${encodeURIComponent(model.upstream)}:${action}`;
}

export const generatePath = (target: BridgeTarget, stream: boolean): string =>
  modelPath(target, stream ? 'streamGenerateContent?alt=sse' : 'generateContent');
