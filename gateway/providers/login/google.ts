import { GoogleAuth, JWT } from 'google-auth-library';
import type { ServiceAccount } from '../../../crds/compile/provider-login.ts';
import type { ProviderKey } from '../provider.ts';
import { bearer, type Login } from './login.ts';

const SCOPES = ['https://www.googleapis.com/auth/cloud-platform'];

/** A service account's key, or the pod's identity. The library caches and refreshes the token. */
export function googleLogin({ credential, entry }: ProviderKey): Login {
  const client = credential
    ? accountClient(JSON.parse(credential))
    : new GoogleAuth({ scopes: SCOPES, projectId: entry.gcp?.project });
  return async (request) => {
    const found = await client.getAccessToken();
    const token = typeof found === 'string' ? found : found?.token;
    if (!token) throw new Error('Google gave no access token');
    return bearer(request, token);
  };
}

function accountClient({ client_email: email, private_key: key, token_uri }: ServiceAccount): JWT {
  const client = new JWT({ email, key, scopes: SCOPES });
  // The library ignores the key's own token_uri, which a private endpoint needs.
  client.transporter.interceptors.request.add({
    resolved: async (config) => ({ ...config, url: token_uri ? new URL(token_uri) : config.url }),
  });
  return client;
}
