import type { Vendor } from '../../../crds/vendors.ts';
import { BoundedMap } from '../../base/bounded-map.ts';
import type { ProviderKey } from '../provider.ts';
import { bearer, type Login } from './login.ts';

const TOKEN_HEADERS: Partial<Record<Vendor['family'], string>> = {
  anthropic: 'x-api-key',
  azure: 'api-key',
  gemini: 'x-goog-api-key',
  vertex: 'x-goog-api-key',
};

/** The cloud libraries are large, so each is loaded when a key first needs it. */
async function cloudLogin(family: Vendor['family'], key: ProviderKey): Promise<Login> {
  if (family === 'bedrock') return (await import('./aws.ts')).awsLogin(key);
  return family === 'vertex'
    ? (await import('./google.ts')).googleLogin(key)
    : (await import('./entra.ts')).entraLogin(key);
}

/** Outlives snapshots, so that a reload does not fetch every token again. */
export class Logins {
  readonly #cloud = new BoundedMap<string, Promise<Login>>(10_000);

  of({ family }: Vendor, key: ProviderKey): Login {
    const { entry, credential = '' } = key;
    if (entry.login === 'none') return () => [];
    if (entry.login !== 'token')
      return async (request) =>
        (await this.#cloud.obtain(key.identity, () => cloudLogin(family, key)))(request);
    const name = TOKEN_HEADERS[family];
    return (request) => {
      if (!name) return bearer(request, credential);
      // Claude on Azure takes the key as Anthropic does.
      request.headers[family === 'azure' && request.path.includes('/anthropic/v1/') ? 'x-api-key' : name] =
        credential;
      return [credential];
    };
  }
}
