import { compileManifests } from '../../gateway/config/compile-manifests.ts';
import { Manifests } from '../../gateway/config/manifests.ts';
import { InputError } from '../../gateway/config/yaml-file.ts';
import { PartnerApi } from './partner-api.ts';
import { markedListings, planSync, type Step } from './plan.ts';

interface SyncFlags {
  file: string[];
  namespace?: string;
  partner: string;
  hubUrl: string;
  dryRun?: boolean;
  allowEmpty?: boolean;
}

const describe = ({ action, listing: { task, hfModel, providerModel, status } }: Step) =>
  `${action} ${hfModel} (${task})${{ add: ` as ${providerModel}, ${status}`, set: ` to ${status}`, delete: '' }[action]}`;

export async function sync({
  file: paths,
  namespace,
  partner,
  hubUrl,
  dryRun,
  allowEmpty,
}: SyncFlags): Promise<void> {
  const { compiled, errors } = compileManifests(new Manifests({ paths, namespace, env: process.env }));
  // A Provider that cannot be read would have its models deleted.
  if (errors.length > 0) throw new InputError(errors);
  const wanted = markedListings(compiled.snapshot.config.providers);
  if (wanted.length === 0 && !allowEmpty)
    throw new Error('No model is marked with "huggingface". To empty the mapping, add --allow-empty.');
  const token = process.env.HF_TOKEN?.trim() || undefined;
  if (!token && !dryRun)
    throw new Error(`Set HF_TOKEN to a token that may write in the organisation of "${partner}".`);

  const api = new PartnerApi(hubUrl, partner, token);
  const steps = planSync(wanted, await api.list());
  if (steps.length === 0) console.log('The mapping is up to date.');
  const failures: string[] = [];
  for (const step of steps) {
    try {
      if (!dryRun) await api.apply(step);
      console.log(`${dryRun ? 'would ' : ''}${describe(step)}`);
    } catch (error) {
      failures.push(`could not ${describe(step)}: ${(error as Error).message}`);
    }
  }
  if (failures.length > 0) throw new InputError(failures);
}
