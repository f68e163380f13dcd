import type { Model, Provider, ProviderKey } from './provider.ts';

/** The full path of a call. `path` is the wire format's own, such as `/chat/completions` or `/messages`. */
export function addressOf({ vendor, entry }: Provider, key: ProviderKey, model: Model, path: string): string {
  const { basePath } = key;
  // People give a base URL with its version as often as without.
  const versioned = (version: string) => (/\/v\d\w*$/.test(basePath) ? basePath : `${basePath}/${version}`);
  switch (vendor.family) {
    case 'anthropic':
      return versioned('v1') + path;
    case 'cohere':
      return versioned('v2') + path;
    case 'gemini':
      return versioned('v1beta') + path;
    case 'vertex': {
      const { project, location } = key.entry.gcp ?? {};
      return `${versioned(path.includes('/anthropic/') ? 'v1' : 'v1beta1')}/projects/${project}/locations/${location}${path}`;
    }
    case 'azure':
      if (path.startsWith('/messages'))
        return `${basePath.replace(/\/(openai|anthropic)(\/v1)?$/, '')}/anthropic/v1${path}`;
      return azureAddress(
        `${basePath.replace(/\/openai(\/v1)?$/, '')}/openai`,
        key.entry.azure?.apiVersion,
        model,
        path,
      );
    case 'bedrock':
      return basePath + path;
    case 'openai': {
      const ownServer = vendor.baseUrl === undefined && entry.type !== 'openai-compatible';
      return (ownServer ? versioned('v1') : basePath) + path;
    }
  }
}

function azureAddress(root: string, apiVersion: string | undefined, model: Model, path: string): string {
  if (apiVersion === undefined) return `${root}/v1${path}`;
  const deployment = /^\/(responses|files|batches|videos|models)/.test(path)
    ? ''
    : `/deployments/${encodeURIComponent(model.upstream)}`;
  return `${root}${deployment}${path}${path.includes('?') ? '&' : '?'}api-version=${apiVersion}`;
}
