import type { KubeObject } from '../clients/kube.ts';
import { type MintedToken, parseMintHistory } from '../crds/minted-token.ts';
import { API_VERSION } from '../crds/schema/kinds.ts';
import { type ClusterResource, MANAGED_LABELS } from './cluster-cache.ts';

/** The Secret that holds a VirtualKey's minted token. */

const HISTORY_ANNOTATION = 'weir.dev/token-history';

export const isOwnedBy = (secret: KubeObject, key: ClusterResource): boolean =>
  secret.metadata.ownerReferences?.some(({ uid }) => uid === key.metadata.uid) ?? false;

/** Every edit reads every key's Secret again. */
const alreadyRead = new WeakMap<KubeObject, Partial<MintedToken>>();

export function readKeySecret(secret: KubeObject | undefined): Partial<MintedToken> {
  const read = (secret && alreadyRead.get(secret)) ?? {
    token:
      Buffer.from(secret?.data?.token ?? '', 'base64')
        .toString()
        .trim() || undefined,
    history: parseMintHistory(secret?.metadata.annotations?.[HISTORY_ANNOTATION]),
  };
  if (secret) alreadyRead.set(secret, read);
  return read;
}

/** What to write, or undefined if `existing` is already right. Other people's labels and entries stay. */
export function keySecretUpdate(
  key: ClusterResource,
  existing: KubeObject | undefined,
  { token, history }: MintedToken,
  gatewayUrl: string,
): KubeObject | undefined {
  const entries = Object.entries({
    token,
    OPENAI_API_KEY: token,
    OPENAI_BASE_URL: `${gatewayUrl}/v1`,
    ANTHROPIC_API_KEY: token,
    ANTHROPIC_BASE_URL: `${gatewayUrl}/anthropic`,
  }).map(([name, value]) => [name, Buffer.from(value).toString('base64')] as const);
  const annotation = JSON.stringify(history);
  const current =
    existing?.metadata.annotations?.[HISTORY_ANNOTATION] === annotation &&
    entries.every(([name, value]) => existing.data?.[name] === value);
  if (current) return undefined;

  const { name, namespace, uid } = key.metadata;
  return {
    ...existing,
    apiVersion: 'v1',
    kind: 'Secret',
    metadata: {
      name,
      namespace,
      // Kubernetes deletes the Secret with its key, so the operator needs no finalizer.
      ownerReferences: [{ apiVersion: API_VERSION, kind: key.kind, name, uid, controller: true }],
      ...existing?.metadata,
      labels: { ...existing?.metadata.labels, ...MANAGED_LABELS },
      annotations: { ...existing?.metadata.annotations, [HISTORY_ANNOTATION]: annotation },
    },
    data: { ...existing?.data, ...Object.fromEntries(entries) },
  };
}
