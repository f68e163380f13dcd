import { z } from 'zod';
import { objectName } from '../../crds/schema/fields.ts';
import { API_VERSION } from '../../crds/schema/kinds.ts';

const ignored = z.unknown().optional();
const textMap = z.record(z.string(), z.string()).optional();

const metadata = z.strictObject({
  name: objectName.describe('Give the resource a name.'),
  namespace: objectName.optional(),
  labels: textMap,
  annotations: textMap,
  creationTimestamp: z.string().optional(),
  // What "kubectl get -o yaml" adds.
  uid: ignored,
  resourceVersion: ignored,
  generation: ignored,
  generateName: ignored,
  selfLink: ignored,
  managedFields: ignored,
  ownerReferences: ignored,
  finalizers: ignored,
  deletionTimestamp: ignored,
  deletionGracePeriodSeconds: ignored,
});

const envelope = <V extends string>(apiVersion: V) =>
  z.strictObject({ apiVersion: z.literal(apiVersion), kind: z.string(), metadata });

export const weirManifest = envelope(API_VERSION).extend({ spec: ignored, status: ignored });

export const namespaceManifest = envelope('v1').extend({ spec: ignored, status: ignored });

const base64 = z
  .string()
  .transform((text) => text.replace(/\s/g, ''))
  .pipe(z.base64('Write base64 under data, or put the plain text under stringData.'));

export const secretManifest = envelope('v1').extend({
  type: z.string().optional(),
  immutable: z.boolean().optional(),
  data: z.record(z.string(), base64).optional(),
  stringData: textMap,
});
