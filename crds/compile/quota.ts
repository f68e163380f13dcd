import { patternSize } from '../pattern.ts';
import type { Resource } from '../resource.ts';

/** Every tenant shares one snapshot and the gateways' memory. Without a share each, one could block all changes. */

const MAX_RESOURCE_SIZE = 16_000;
const MAX_TENANT_SIZE = 1_000_000;
/** A resource's names, token hashes and index entries. */
const OVERHEAD = 200;
/** A webhook's URL is in a Secret, so it counts at the most that it may take. */
export const MAX_URL_LENGTH = 2048;

const sizes = new WeakMap<Resource, number>();

function sizeOf(resource: Resource): number {
  let size = sizes.get(resource);
  if (size === undefined) {
    let patterns = 0;
    const json = JSON.stringify(resource.spec ?? {}, (_name, value) => {
      if (typeof value === 'string' && value.startsWith('regex:')) patterns += patternSize(value);
      return value;
    });
    size = OVERHEAD + json.length + 8 * patterns + (Object(resource.spec).alerts ? MAX_URL_LENGTH : 0);
    sizes.set(resource, size);
  }
  return size;
}

/** Why each of the tenants' resources that does not fit is refused. Budgets go in first, then the oldest. */
export function overQuota(resources: readonly Resource[]): Map<Resource, string> {
  const rank = ({ kind, metadata }: Resource) =>
    `${kind !== 'Budget'} ${metadata.creationTimestamp} ${metadata.name} ${kind}`;
  const ranked = resources
    .map((resource) => ({ resource, rank: rank(resource) }))
    .sort((a, b) => (a.rank < b.rank ? -1 : 1));
  const used = new Map<string, number>();
  const refused = new Map<Resource, string>();
  for (const { resource } of ranked) {
    const size = sizeOf(resource);
    const total = size + (used.get(resource.metadata.namespace) ?? 0);
    if (size > MAX_RESOURCE_SIZE) {
      refused.set(
        resource,
        `A tenant's resource may take ${MAX_RESOURCE_SIZE} bytes, and this takes ${size}. Shorten it.`,
      );
    } else if (total > MAX_TENANT_SIZE) {
      refused.set(resource, `A tenant's resources may take ${MAX_TENANT_SIZE} bytes in all. Delete some.`);
    } else used.set(resource.metadata.namespace, total);
  }
  return refused;
}
