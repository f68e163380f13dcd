import { ClientSecretCredential, DefaultAzureCredential } from '@azure/identity';
import type { ProviderKey } from '../provider.ts';
import { bearer, type Login, refreshing } from './login.ts';

const SCOPE = 'https://cognitiveservices.azure.com/.default';
// The authority is the operator's own setting, and checking it needs a host that private clouds cannot reach.
const OPTIONS = { disableInstanceDiscovery: true };

/** An app registration's secret, or the pod's identity. */
export function entraLogin({ credential }: ProviderKey): Login {
  const [tenant = '', client = '', secret = '']: string[] = JSON.parse(credential ?? '[]');
  const source = credential
    ? new ClientSecretCredential(tenant, client, secret, OPTIONS)
    : new DefaultAzureCredential(OPTIONS);
  const token = refreshing(async () => {
    const { token: value, expiresOnTimestamp } = await source.getToken(SCOPE);
    return { value, expiresAtMs: expiresOnTimestamp };
  });
  return async (request) => bearer(request, await token());
}
