import { randomBytes } from 'node:crypto';
import { hasStatus, KubeClient, kubePath } from '../clients/kube.ts';

/** The chart runs this, because a password drawn in a template would change with each rendering. */
export async function generateSecrets(names: string[], flags: { namespace?: string }): Promise<void> {
  const kube = await KubeClient.connect();
  const path = kubePath('v1', 'secrets', flags.namespace ?? kube.namespace ?? 'default');
  try {
    for (const name of names) {
      const secret = { metadata: { name }, stringData: { password: randomBytes(24).toString('hex') } };
      const outcome = await kube.send('POST', path, secret).then(
        () => 'created',
        (error) => (hasStatus(error, 409) ? 'exists' : Promise.reject(error)),
      );
      console.log(`secret/${name} ${outcome}`);
    }
  } finally {
    kube.close();
  }
}
