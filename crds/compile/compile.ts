import type { Verdict } from '../resource.ts';
import { SNAPSHOT_VERSION, type Snapshot } from '../snapshot.ts';
import { withInheritedNeeds } from '../snapshot-needs.ts';
import { compileBudgets } from './budgets.ts';
import { type CompileInput, Context } from './context.ts';
import { Providers } from './providers.ts';
import { compileRules } from './rules.ts';
import { VirtualKeys } from './virtual-keys.ts';
import { Webhooks } from './webhooks.ts';

export interface Compiled {
  snapshot: Snapshot;
  /** By `resourceId`. */
  statuses: ReadonlyMap<string, Verdict>;
  /** The VirtualKeys whose tokens the caller has to mint and rotate. */
  toMint: VirtualKeys['toMint'];
}

/** Pure: no clock, randomness or I/O, and the order of the resources makes no difference. */
export function compile(input: CompileInput): Compiled {
  const context = new Context(input);
  const providers = new Providers(context);
  const keys = new VirtualKeys(context, providers);
  const webhooks = new Webhooks(input);
  const budgets = compileBudgets(context, providers, keys, webhooks);
  const rules = compileRules(context, providers, keys);
  return {
    snapshot: {
      version: SNAPSHOT_VERSION,
      config: {
        providers: providers.entries,
        virtualKeys: withInheritedNeeds(keys.entries, [...budgets, ...rules]),
        budgets,
        rules,
      },
      secrets: {
        credentials: providers.credentials,
        tokens: keys.tokens,
        ...(webhooks.entries.length > 0 && { webhooks: webhooks.entries }),
      },
    },
    statuses: context.verdicts,
    toMint: keys.toMint,
  };
}
