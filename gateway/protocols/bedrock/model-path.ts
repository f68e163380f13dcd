import type { BridgeTarget } from '../protocol.ts';

/** A model id may be an ARN, whose colons and slashes must stay inside one path segment. */
export const modelPath = ({ model }: BridgeTarget, action: string): string =>
  `/model/${encodeURIComponent(model.upstream).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`)}/${action}`;
