import { z } from 'zod';
import { allowList, baseUrl, modelName, objectName, secretKey, stringSet, weight } from './fields.ts';

// It becomes part of a host name or a URL.
const plainName = z
  .string()
  .max(63)
  .regex(/^[a-z0-9][-a-z0-9]*$/, 'Write lower-case letters, digits and "-".');

export const providerKeySpec = z.strictObject({
  provider: objectName.describe('The Provider that this key belongs to.'),
  secretRef: z
    .strictObject({
      name: objectName.describe('A Secret in the same namespace.'),
      key: secretKey
        .optional()
        .describe(
          "The entry that holds the API key, or a Google service account's JSON. Without it, Bedrock reads AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and Azure reads AZURE_TENANT_ID, AZURE_CLIENT_ID and AZURE_CLIENT_SECRET.",
        ),
    })
    .optional()
    .describe("Where the credential is. Omit it for the pod's cloud identity, or a server that needs none."),
  models: allowList(modelName).describe(
    'The models that this key serves, or an MCP server\'s tools: ["*"] for all, [] for none. "regex:<RE2>" matches whole names.',
  ),
  blockedModels: stringSet(modelName, 512)
    .optional()
    .describe('Models that it never serves, whatever models says.'),
  weight: weight
    .default(1)
    .describe('Its share of the traffic. At 0 it is used only when the other keys fail.'),
  baseUrl: baseUrl.optional().describe("A server of this key's own, in place of the Provider's."),
  aws: z
    .strictObject({
      region: plainName.describe('The region to call, such as us-east-1.'),
      roleArn: z
        .string()
        .max(2048)
        .regex(
          /^arn:[-a-z]+:iam::[0-9]+:role\/[!-~]+$/,
          'Write an ARN, such as arn:aws:iam::123456789012:role/weir.',
        )
        .optional()
        .describe('A role to assume.'),
      externalId: z.string().min(2).max(1224).optional().describe('The external id that the role demands.'),
    })
    .optional()
    .describe('For a Provider of type bedrock.'),
  gcp: z
    .strictObject({
      project: z
        .string()
        .max(128)
        .regex(/^[a-z0-9][-a-z0-9.:]*$/, 'Write a project id, such as my-project.')
        .optional()
        .describe("Default: the service account's."),
      location: plainName.optional().describe('Such as us-central1. Default: global.'),
    })
    .optional()
    .describe('For a Provider of type vertex.'),
  azure: z
    .strictObject({
      apiVersion: plainName.describe('Calls the dated API, such as 2024-10-21, instead of v1.'),
    })
    .optional()
    .describe('For a Provider of type azure.'),
});
