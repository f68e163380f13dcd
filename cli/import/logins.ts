import { providerKeySpec } from '../../crds/schema/provider-key.ts';
import type { ProviderType } from '../../crds/vendors.ts';
import type { BifrostKey } from './bifrost-schema.ts';
import type { Context, Spec } from './context.ts';
import { Unusable } from './published.ts';
import type { Value } from './schema-parts.ts';

export interface Login {
  fields: Pick<Spec<'ProviderKey'>, 'baseUrl' | 'aws' | 'gcp' | 'azure'>;
  /** An API key, or the entries of a Secret with fixed names. With neither, the pod's identity or no auth. */
  apiKey?: Value;
  entries?: Record<string, Value | undefined>;
}

export const OWN_SERVERS: ProviderType[] = ['ollama', 'sglang', 'vllm'];

/** Where one of Bifrost's keys calls, and with what. Throws Unusable if Weir could not use it. */
export function loginOf(context: Context, key: BifrostKey, type: ProviderType, keyless: boolean): Login {
  const login = (CLOUDS[type] ?? plainLogin)(context, key);
  if (!login.apiKey && !keyless && !CLOUDS[type] && !OWN_SERVERS.includes(type))
    throw new Unusable('It has no value, so Bifrost did not use it.');
  for (const value of [login.apiKey, ...Object.values(login.entries ?? {})]) {
    const account = type === 'vertex' && value?.text.startsWith('{');
    if (account && !/"type"\s*:\s*"service_account"/.test(value?.text ?? ''))
      throw new Unusable("Of Google's credential files, Weir takes only a service account's key.");
    if (!account) checkCredential(value);
  }
  const problem = providerKeySpec.partial().safeParse(login.fields).error?.issues[0];
  if (problem) throw new Unusable(`Weir would refuse its ${problem.path.join('.')}. ${problem.message}`);
  return login;
}

export function checkCredential(value: Value | undefined): void {
  if (value?.source === 'text' && !/^[ -~]+$/.test(value.text))
    throw new Unusable('Its credential is not one line of ASCII text.');
}

function plainLogin({ published }: Context, key: BifrostKey): Login {
  const server = key.ollama_key_config ?? key.sgl_key_config ?? key.vllm_key_config;
  return { fields: { baseUrl: published.url(server?.url) }, apiKey: key.value };
}

function azureLogin({ published }: Context, { azure_key_config: azure, value }: BifrostKey): Login {
  const apiVersion = published.text(azure?.api_version);
  const dated = apiVersion !== undefined && /^\d/.test(apiVersion);
  const fields = { baseUrl: published.url(azure?.endpoint), azure: dated ? { apiVersion } : undefined };
  if (!azure?.tenant_id || !azure.client_id || !azure.client_secret) return { fields, apiKey: value };
  const entries = {
    AZURE_TENANT_ID: azure.tenant_id,
    AZURE_CLIENT_ID: azure.client_id,
    AZURE_CLIENT_SECRET: azure.client_secret,
  };
  return { fields, entries };
}

function bedrockLogin({ published }: Context, { bedrock_key_config: aws, value }: BifrostKey): Login {
  const region = published.text(aws?.region) ?? 'us-east-1';
  const baseUrl = published.url(
    aws?.endpoints?.runtime,
    (host) => `https://${host.replace(/^\w+:\/\//, '')}`,
  );
  if (value) return { fields: { baseUrl, aws: { region } }, apiKey: value };
  const role = { roleArn: published.text(aws?.role_arn), externalId: published.text(aws?.external_id) };
  const fields = { baseUrl, aws: { region, ...role } };
  if (!aws?.access_key && !aws?.secret_key) return { fields };
  if (!aws.access_key || !aws.secret_key) throw new Unusable('It needs both access_key and secret_key.');
  const entries = {
    AWS_ACCESS_KEY_ID: aws.access_key,
    AWS_SECRET_ACCESS_KEY: aws.secret_key,
    AWS_SESSION_TOKEN: aws.session_token,
  };
  return { fields, entries };
}

function vertexLogin({ published }: Context, { vertex_key_config: gcp, value }: BifrostKey): Login {
  if (gcp?.aws_workload_identity) throw new Unusable('Weir cannot log in to Google with an AWS identity.');
  if (!gcp?.project_id) throw new Unusable('It has no vertex_key_config.project_id.');
  const fields = { gcp: { project: published.text(gcp.project_id), location: published.text(gcp.region) } };
  return { fields, apiKey: gcp.auth_credentials ?? value };
}

const CLOUDS: Partial<Record<ProviderType, typeof plainLogin>> = {
  azure: azureLogin,
  bedrock: bedrockLogin,
  vertex: vertexLogin,
};
