import type { z } from 'zod';
import { budgetSpec } from './budget.ts';
import { providerSpec } from './provider.ts';
import { providerKeySpec } from './provider-key.ts';
import { routingRuleSpec } from './routing-rule.ts';
import { budgetStatus, commonStatus, virtualKeyStatus } from './status.ts';
import { virtualKeySpec } from './virtual-key.ts';

export const GROUP = 'weir.dev';
export const VERSION = 'v1alpha1';
export const API_VERSION = `${GROUP}/${VERSION}`;

export const KINDS = {
  Provider: {
    plural: 'providers',
    description: 'A model API. Its name is the prefix in "openai/gpt-4o".',
    spec: providerSpec,
    status: commonStatus,
    columns: { Type: '.spec.type' },
  },
  ProviderKey: {
    plural: 'providerkeys',
    description: 'One credential, or one server, of a Provider.',
    spec: providerKeySpec,
    status: commonStatus,
    columns: { Provider: '.spec.provider' },
  },
  VirtualKey: {
    plural: 'virtualkeys',
    description: 'The token that an application holds, and what it may use.',
    spec: virtualKeySpec,
    status: virtualKeyStatus,
    columns: { Active: '.spec.active', Secret: '.status.secretName' },
  },
  Budget: {
    plural: 'budgets',
    description: 'Limits on dollars, requests, tokens and concurrency, shared by every gateway.',
    spec: budgetSpec,
    status: budgetStatus,
    columns: {
      Used: '.status.used',
      Limit: '.status.limit',
      Resets: '.status.resetsAt',
      State: '.status.state',
    },
  },
  RoutingRule: {
    plural: 'routingrules',
    description: 'Sends matching requests to another provider, model or key.',
    spec: routingRuleSpec,
    status: commonStatus,
    columns: { Priority: '.spec.priority', Enabled: '.spec.enabled' },
  },
} as const;

export type Kind = keyof typeof KINDS;
export type SpecOf<K extends Kind> = z.output<(typeof KINDS)[K]['spec']>;

export const KIND_NAMES = Object.keys(KINDS) as Kind[];

export const isKind = (name: string): name is Kind => Object.hasOwn(KINDS, name);
