import { modelPath } from '../bedrock/model-path.ts';
import type { BridgeTarget } from '../protocol.ts';

const VERSION = '2023-06-01';

/** Where a Messages request goes. Vertex and Bedrock have the model in the path and the version in the body. */
export function messagesAddress(target: BridgeTarget, stream: boolean, betas: string[], version = VERSION) {
  const { provider, model } = target;
  const fields = {
    model: undefined as string | undefined,
    anthropic_version: undefined as string | undefined,
    anthropic_beta: undefined as string[] | undefined,
    stream: stream || undefined,
  };
  const headers: Record<string, string> = betas.length > 0 ? { 'anthropic-beta': betas.join(',') } : {};
  switch (provider.vendor.family) {
    case 'bedrock':
      return {
        path: modelPath(target, stream ? 'invoke-with-response-stream' : 'invoke'),
        headers: {},
        fields: {
          ...fields,
          anthropic_version: 'bedrock-2023-05-31',
          anthropic_beta: betas.length > 0 ? betas : undefined,
          stream: undefined,
        },
      };
    case 'vertex':
      return {
        path: `/publishers/anthropic/models/${encodeURIComponent(model.upstream).replaceAll('%40', '@')}:${stream ? 'streamRawPredict' : 'rawPredict'}`,
        headers,
        fields: { ...fields, anthropic_version: 'vertex-2023-10-16' },
      };
    default:
      return {
        path: '/messages',
        headers: { ...headers, 'anthropic-version': version },
        fields: { ...fields, model: model.upstream },
      };
  }
}
