import { createHash } from 'node:crypto';
import { Agent } from 'node:https';
import { AssumeRoleCommand, STSClient } from '@aws-sdk/client-sts';
import { defaultProvider } from '@aws-sdk/credential-provider-node';
import { Sha256 } from '@smithy/core/checksum';
import { SignatureV4 } from '@smithy/signature-v4';
import { isPayload, type Payload } from '../../base/uploads/payload.ts';
import type { ProviderKey } from '../provider.ts';
import { type Login, refreshing } from './login.ts';

interface AwsCredentials {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
  expiration?: Date;
}

async function digestOf(payload: Payload): Promise<string> {
  const digest = createHash('sha256');
  for await (const chunk of payload.chunks()) digest.update(chunk);
  return digest.digest('hex');
}

/** SigV4, from static keys or the pod's identity (IRSA, Pod Identity), optionally through a role. */
export function awsLogin({ entry, credential }: ProviderKey): Login {
  const { region = '', roleArn, externalId } = entry.aws ?? {};
  const clientConfig = { region, requestHandler: { httpsAgent: new Agent({ proxyEnv: process.env }) } };
  const expiring = (fetch: () => Promise<AwsCredentials>) =>
    refreshing(async () => {
      const value = await fetch();
      return { value, expiresAtMs: value.expiration?.getTime() ?? Number.POSITIVE_INFINITY };
    });

  const [accessKeyId = '', secretAccessKey = '', sessionToken]: string[] = JSON.parse(credential ?? '[]');
  // A new chain each time, so that it reads the token file again and keeps nothing of its own.
  const own = credential
    ? async () => ({ accessKeyId, secretAccessKey, sessionToken: sessionToken || undefined })
    : expiring(() => defaultProvider({ clientConfig })());
  const assumed = expiring(async () => {
    const command = new AssumeRoleCommand({
      RoleArn: roleArn,
      RoleSessionName: 'weir',
      ExternalId: externalId,
    });
    const { Credentials: found } = await new STSClient({ ...clientConfig, credentials: await own() }).send(
      command,
    );
    if (!found?.AccessKeyId || !found.SecretAccessKey) throw new Error('STS gave no credentials');
    return {
      accessKeyId: found.AccessKeyId,
      secretAccessKey: found.SecretAccessKey,
      sessionToken: found.SessionToken,
      expiration: found.Expiration,
    };
  });

  return async (request) => {
    const credentials: AwsCredentials = await (roleArn ? assumed() : own());
    const { protocol, hostname, host } = new URL(request.origin);
    const signer = new SignatureV4({ credentials, region, service: 'bedrock', sha256: Sha256 });
    // Only these, since a proxy on the way may change others.
    const headers: Record<string, string> = { host, 'content-type': request.headers['content-type'] ?? '' };
    if (isPayload(request.body)) headers['x-amz-content-sha256'] = await digestOf(request.body);
    const signed = await signer.sign({
      method: request.method,
      protocol,
      hostname,
      path: request.path,
      headers,
      body: request.body,
    });
    const { host: _host, ...added } = signed.headers;
    Object.assign(request.headers, added);
    return [credentials.accessKeyId, credentials.secretAccessKey, credentials.sessionToken ?? ''];
  };
}
