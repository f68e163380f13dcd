import { z } from 'zod';
import {
  allowList,
  groupName,
  headerName,
  longDuration,
  modelName,
  namedList,
  objectName,
  objectNameOrAll,
  secretKey,
  stringSet,
  toolName,
  weight,
  withRules,
} from './fields.ts';

const grant = z.strictObject({
  name: objectNameOrAll.describe('A Provider, or "*" for every one that has no entry of its own.'),
  models: allowList(modelName).describe(
    'The models it may ask for: ["*"] for all, [] for none. "regex:<RE2>" matches whole names.',
  ),
  blockedModels: stringSet(modelName, 512)
    .optional()
    .describe('Models it may not use, by any alias, whatever models says.'),
  keys: allowList(objectNameOrAll).describe('The ProviderKeys it may use: ["*"] for all, [] for none.'),
  weight: weight
    .optional()
    .describe(
      'Its share of requests that name no provider. Without one it is never drawn, but works by name.',
    ),
});

const toolGrant = z.strictObject({
  name: objectNameOrAll.describe(
    'A Provider of type mcp, or "*" for every one that has no entry of its own.',
  ),
  tools: allowList(toolName).describe(
    'The tools it may use, by the server\'s own names: ["*"] for all, [] for none.',
  ),
  keys: allowList(objectNameOrAll).describe('The ProviderKeys it may use: ["*"] for all, [] for none.'),
});

const rotation = z.strictObject({
  every: withRules(longDuration, {
    cel: "!self.startsWith('0')",
    holds: (text) => !text.startsWith('0'),
    message: 'Write a duration above zero, such as 30d.',
  })
    .optional()
    .describe('Mints a new token when the current one is this old.'),
  overlap: longDuration
    .optional()
    .describe('How long the old token keeps working after a rotation. Default: 1h.'),
});

export const virtualKeySpec = withRules(
  z.strictObject({
    team: groupName
      .optional()
      .describe("The key's team. In a tenant namespace it comes from the namespace's label."),
    customer: groupName
      .optional()
      .describe("The key's customer. In a tenant namespace it comes from the namespace's label."),
    active: z.boolean().default(true).describe('Set to false to refuse its requests.'),
    expiresAt: z.iso
      .datetime({ offset: true, error: 'Write a time with its zone, such as 2030-01-31T00:00:00Z.' })
      .optional()
      .describe('Its requests are refused from this time on.'),
    secretRef: z
      .strictObject({
        name: objectName.describe('A Secret in the same namespace.'),
        key: secretKey.default('token').describe('The entry that holds the token.'),
      })
      .optional()
      .describe("Brings a token. Without it, one is minted into a Secret of the VirtualKey's name."),
    rotation: rotation
      .optional()
      .describe('Rotation of a minted token. Changing the weir.dev/rotate annotation rotates it at once.'),
    requiredHeaders: stringSet(headerName, 32).optional().describe('Headers that its requests must carry.'),
    billing: z.boolean().optional().describe('Keeps the cost of each of its requests for POST /v1/billing.'),
    providers: namedList(grant, 128).describe('What the key may use. Anything not listed is refused.'),
    mcp: namedList(toolGrant, 128).optional().describe('The MCP tools that the key may use. Default: none.'),
    cacheGroup: groupName
      .optional()
      .describe(
        'Keys of one namespace that name the same group share cached replies. Default: it shares none.',
      ),
  }),
  {
    cel: '!has(self.secretRef) || !has(self.rotation)',
    holds: (spec) => !spec.secretRef || !spec.rotation,
    message: 'Weir rotates only the tokens that it mints. Remove rotation or secretRef.',
  },
);

export type VirtualKeySpec = z.output<typeof virtualKeySpec>;
export type Grant = VirtualKeySpec['providers'][number];
export type ToolGrant = z.output<typeof toolGrant>;
