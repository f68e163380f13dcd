import { groupName, objectName } from '../../crds/schema/fields.ts';
import { isSnapshotName } from '../../crds/snapshot-objects.ts';
import type { Bifrost, BifrostVirtualKey } from './bifrost-schema.ts';
import type { Context } from './context.ts';
import { Names } from './names.ts';
import { ENV_SECRET } from './secrets.ts';

export interface Owner<T> {
  name: string;
  source: T;
}

type Team = Bifrost['governance']['teams'][number];
type Customer = Bifrost['governance']['customers'][number];

/** A group that the file only refers to has no source. */
type Groups<T> = Map<string, Owner<T | undefined>>;

export interface Selector {
  virtualKey?: string;
  team?: string;
  customer?: string;
}

/** The new names of virtual keys, teams and customers, by Bifrost's ids. */
export class Owners {
  readonly virtualKeys = new Map<string, Owner<BifrostVirtualKey>>();
  readonly teams: Groups<Team>;
  readonly customers: Groups<Customer>;

  constructor(context: Context) {
    const { report } = context;
    const { virtual_keys: keys, teams, customers } = context.file.governance;
    const names = new Names('virtual-key', objectName, (name) => isSnapshotName(name) || name === ENV_SECRET);
    const labelOf = ({ id, name, value }: BifrostVirtualKey) =>
      context.label(...[id, name].filter((text) => text !== value?.text));
    for (const [source, name] of names.assign([...context.byId(keys).values()], labelOf)) {
      if (name !== source.id) report.changed(report.at(source, 'id'), `Renamed to "${name}".`);
      if (!source.value) context.secrets.reserved.add(name);
      this.virtualKeys.set(source.id, { name, source });
    }
    this.teams = groupsOf(context, 'team', teams, keys);
    this.customers = groupsOf(context, 'customer', customers, [...keys, ...teams]);
  }

  /** Undefined if the file has nothing of that scope and id. */
  selector(scope = 'global', id = ''): Selector | undefined {
    if (scope === 'global') return {};
    const [field, owners] =
      scope === 'virtual_key'
        ? ['virtualKey', this.virtualKeys]
        : [scope, scope === 'team' ? this.teams : scope === 'customer' ? this.customers : undefined];
    const owner = owners?.get(id);
    return owner && { [field]: owner.name };
  }
}

function groupsOf<T extends Customer>(
  context: Context,
  kind: 'team' | 'customer',
  listed: T[],
  members: { team_id?: string; customer_id?: string }[],
): Groups<T> {
  const { report } = context;
  const sources = context.byId(listed);
  const ids = new Set(listed.map(({ id }) => id));
  for (const member of members) {
    const id = member[`${kind}_id`];
    if (id !== undefined) ids.add(id);
  }
  const groups: Groups<T> = new Map();
  for (const [id, name] of new Names(kind, groupName).assign([...ids], (id) => context.label(id))) {
    const source = sources.get(id);
    if (source && name !== id) report.changed(report.at(source, 'id'), `Renamed to "${name}".`);
    if (source?.name && source.name !== name)
      report.changed(report.at(source, 'name'), `A ${kind} has one name in logs and metrics: "${name}".`);
    groups.set(id, { name, source });
  }
  return groups;
}
