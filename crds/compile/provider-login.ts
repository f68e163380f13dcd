import { z } from 'zod';
import type { SpecOf } from '../schema/kinds.ts';
import type { ProviderKeyEntry } from '../snapshot.ts';
import type { Vendor } from '../vendors.ts';
import type { Candidate } from './context.ts';

/** How one ProviderKey logs in, and where. */

type Key = Candidate<'ProviderKey'>;
type Spec = SpecOf<'ProviderKey'>;

export interface Login extends Pick<ProviderKeyEntry, 'login' | 'aws' | 'gcp' | 'azure'> {
  /** A token, or JSON for a login that has several parts. */
  credential?: string;
  defaultBaseUrl: string | undefined;
}

/** The entries of a Secret that is named without a key. The last of AWS's is optional. */
const SECRET_ENTRIES: Partial<Record<Vendor['family'], string[]>> = {
  bedrock: ['AWS_ACCESS_KEY_ID', 'AWS_SECRET_ACCESS_KEY', 'AWS_SESSION_TOKEN'],
  azure: ['AZURE_TENANT_ID', 'AZURE_CLIENT_ID', 'AZURE_CLIENT_SECRET'],
};
const CLOUD_FIELDS = { aws: 'bedrock', gcp: 'vertex', azure: 'azure' } as const;

const serviceAccount = z.object({
  type: z.literal('service_account'),
  client_email: z.string(),
  private_key: z.string(),
  project_id: z
    .string()
    .regex(/^[-a-z0-9.:]+$/)
    .optional(),
  token_uri: z.url().optional(),
});

export type ServiceAccount = z.output<typeof serviceAccount>;

export function compileLogin(key: Key, spec: Spec, vendor: Vendor, hasBaseUrl: boolean): Login {
  const { family } = vendor;
  for (const [field, owner] of Object.entries(CLOUD_FIELDS)) {
    if (field in spec && owner !== family)
      key.reject('InvalidSpec', ['spec', field], `Only a key of a ${owner} Provider takes this. Remove it.`);
  }
  const { login, credential } = readLogin(key, spec, family);
  const missing = (field: string, advice: string) =>
    key.unresolved('SettingMissing', ['spec', field], advice);

  if (family === 'bedrock') {
    const { aws } = spec;
    if (!aws && !(hasBaseUrl && login === 'token'))
      missing('aws', 'Say where to call Bedrock, as in "aws: { region: us-east-1 }".');
    if (aws?.roleArn && login === 'token')
      key.reject(
        'InvalidSpec',
        ['spec', 'aws', 'roleArn'],
        'A Bedrock API key cannot assume a role. Remove this or secretRef.key.',
      );
    const domain = aws?.region.startsWith('cn-') ? 'amazonaws.com.cn' : 'amazonaws.com';
    return { login, credential, aws, defaultBaseUrl: `https://bedrock-runtime.${aws?.region}.${domain}` };
  }
  if (family === 'vertex') {
    const project =
      spec.gcp?.project ??
      (login === 'secret' && credential ? (JSON.parse(credential) as ServiceAccount).project_id : undefined);
    const location = spec.gcp?.location ?? 'global';
    if (!project && key.verdict.unresolved.length === 0)
      missing('gcp', 'Name the project, as in "gcp: { project: my-project }".');
    const host =
      location === 'global'
        ? 'aiplatform'
        : location.includes('-')
          ? `${location}-aiplatform`
          : `aiplatform.${location}.rep`;
    return {
      login,
      credential,
      gcp: { project: project ?? '', location },
      defaultBaseUrl: `https://${host}.googleapis.com`,
    };
  }
  return { login, credential, azure: spec.azure, defaultBaseUrl: vendor.baseUrl };
}

function readLogin(
  key: Key,
  { secretRef }: Spec,
  family: Vendor['family'],
): Pick<Login, 'login' | 'credential'> {
  if (!secretRef) return { login: Object.values<string>(CLOUD_FIELDS).includes(family) ? 'ambient' : 'none' };
  const { name, key: entry } = secretRef;
  if (entry === undefined) {
    const entries = SECRET_ENTRIES[family];
    if (!entries)
      key.unresolved(
        'SecretKeyNotFound',
        ['spec', 'secretRef', 'key'],
        'Missing. Name the entry that holds the key.',
      );
    const values = entries?.map(
      (each) => key.readSecret({ name, key: each }, { optional: each === 'AWS_SESSION_TOKEN' }) ?? '',
    );
    return { login: 'secret', credential: JSON.stringify(values) };
  }
  const credential = key.readSecret({ name, key: entry }, { json: family === 'vertex' });
  if (family !== 'vertex' || !credential?.startsWith('{')) return { login: 'token', credential };

  let account: ServiceAccount | undefined;
  try {
    account = serviceAccount.parse(JSON.parse(credential));
  } catch {
    key.unresolved(
      'InvalidSecret',
      ['spec', 'secretRef', 'key'],
      `"${entry}" in Secret "${name}" is not a service account's JSON key.`,
    );
  }
  return { login: 'secret', credential: account && JSON.stringify(account) };
}
