import { z } from 'zod';
import { allowList, baseUrl, modelName, objectName, secretKey, stringSet, weight } from './fields.ts';

export const providerKeySpec = z.strictObject({
  provider: objectName.describe('The Provider that this key belongs to.'),
  secretRef: z
    .strictObject({
      name: objectName.describe('A Secret in the same namespace.'),
      key: secretKey.describe('The entry that holds the API key.'),
    })
    .optional()
    .describe('Where the API key is. Omit it for a server that needs none.'),
  models: allowList(modelName).describe(
    'The models that this key serves: ["*"] for all, [] for none. "regex:<RE2>" matches whole names.',
  ),
  blockedModels: stringSet(modelName, 512)
    .optional()
    .describe('Models that it never serves, whatever models says.'),
  weight: weight
    .default(1)
    .describe('Its share of the traffic. At 0 it is used only when the other keys fail.'),
  baseUrl: baseUrl.optional().describe("A server of this key's own, in place of the Provider's."),
});
