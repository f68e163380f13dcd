import type { Reason } from '../crds/resource.ts';
import type { Kind } from '../crds/schema/kinds.ts';
import { compileManifests } from '../gateway/config/compile-manifests.ts';
import { Manifests } from '../gateway/config/manifests.ts';
import { InputError } from '../gateway/config/yaml-file.ts';

const MISSING_KINDS: Partial<Record<Reason, Kind | 'Secret'>> = {
  ProviderNotFound: 'Provider',
  ProviderNotGranted: 'Provider',
  ProviderKeyNotFound: 'ProviderKey',
  VirtualKeyNotFound: 'VirtualKey',
  SecretNotFound: 'Secret',
};

export function validate({ file: paths, namespace }: { file: string[]; namespace?: string }): void {
  const manifests = new Manifests({ paths, namespace, env: process.env });
  const { errors, unresolved, warnings } = compileManifests(manifests);
  const kinds = new Set<string>(manifests.resources.map(({ kind }) => kind));

  // A broken resource also breaks the references to it, which would only be noise.
  for (const { reason, line } of errors.length === 0 ? unresolved : []) {
    // If the files hold nothing of that kind, it is probably kept elsewhere. Otherwise this is probably a typo.
    // Secrets are often kept apart from each other too.
    const missing = MISSING_KINDS[reason];
    (missing && !kinds.has(missing) ? warnings : errors).push(line);
  }
  for (const line of warnings) console.error(`warning: ${line}`);
  if (errors.length > 0) throw new InputError(errors);

  const count = manifests.resources.length;
  if (count + manifests.secrets.size === 0)
    throw new InputError([`${paths.join(', ')}: No Weir resources found.`]);
  console.log(`${count} ${count === 1 ? 'resource is' : 'resources are'} valid.`);
}
