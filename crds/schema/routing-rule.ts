import { z } from 'zod';
import {
  groupName,
  MAX_MODEL_LENGTH,
  modelName,
  objectName,
  virtualKeyRef,
  weight,
  withRules,
} from './fields.ts';

const destination = {
  provider: objectName.optional().describe("A Provider. Default: the request's."),
  model: modelName.optional().describe("A model. Default: the request's."),
  key: objectName.optional().describe('Pins one ProviderKey of that provider.'),
};

const keyNeedsProvider = {
  cel: '!has(self.key) || has(self.provider)',
  holds: (target: { key?: string; provider?: string }) =>
    target.key === undefined || target.provider !== undefined,
  message: 'A pinned key needs its provider. Add provider, or remove key.',
};

const target = withRules(
  z.strictObject({
    ...destination,
    weight: weight.default(1).describe('Its share of the matching requests.'),
  }),
  keyNeedsProvider,
);

const fallback = withRules(z.strictObject(destination), keyNeedsProvider, {
  cel: 'has(self.provider) || has(self.model)',
  holds: ({ provider, model }) => provider !== undefined || model !== undefined,
  message: 'Give a fallback a provider, a model or both.',
});

const scope = withRules(
  z.strictObject({
    virtualKey: virtualKeyRef
      .optional()
      .describe('One VirtualKey: a name in the same namespace, or "namespace/name" for a tenant\'s.'),
    team: groupName.optional().describe('Keys of this team.'),
    customer: groupName.optional().describe('Keys of this customer.'),
  }),
  {
    cel: 'size([has(self.virtualKey), has(self.team), has(self.customer)].filter(given, given)) <= 1',
    holds: (fields) => Object.keys(fields).length <= 1,
    message: 'Give scope only one of virtualKey, team and customer. Test the others in "when".',
  },
);

export const routingRuleSpec = z.strictObject({
  scope: scope.optional().describe('Whose requests it sees. Default: all.'),
  priority: z.int32().default(0).describe('The order within a scope, lower first.'),
  enabled: z.boolean().default(true).describe('Set to false to skip the rule.'),
  chain: z
    .boolean()
    .default(false)
    .describe('After a match, runs the rules again on the new provider and model.'),
  models: z
    // One pattern, since a CRD cannot have two on a field.
    .array(
      z
        .string()
        .max(MAX_MODEL_LENGTH)
        .regex(/^[!-)+-~]+$/, 'Write whole names in ASCII, without spaces. Test a pattern in "when".'),
    )
    .min(1)
    .max(64)
    .optional()
    .describe('The rule matches only these model names, and lists of models show them.'),
  when: z.string().max(4096).optional().describe('A CEL condition. Without one, every request matches.'),
  targets: withRules(z.array(target).min(1).max(32), {
    cel: 'self.exists(target, target.weight > 0.0)',
    holds: (targets) => targets.length === 0 || targets.some((candidate) => candidate.weight > 0),
    message: 'Give at least one target a weight above 0.',
  }).describe('Where a matching request goes. One is drawn by weight.'),
  fallbacks: z.array(fallback).max(16).optional().describe('Tried in order when the target fails.'),
});

export type RoutingRuleSpec = z.output<typeof routingRuleSpec>;
export type Destination = z.output<typeof fallback>;
