import { stringify } from 'yaml';
import { z } from 'zod';
import { GROUP, KIND_NAMES, KINDS, type Kind, VERSION } from './schema/kinds.ts';

/** The CustomResourceDefinitions, as YAML by file name. */
export function renderDefinitions(): Map<string, string> {
  const header = '# Generated from crds/schema by "make generate". Do not edit.\n';
  return new Map(
    KIND_NAMES.map((kind) => [
      `${KINDS[kind].plural}.yaml`,
      header + stringify(definition(kind), { lineWidth: 0, aliasDuplicateObjects: false, version: '1.1' }),
    ]),
  );
}

function definition(kind: Kind) {
  const { plural, description, spec, status, columns } = KINDS[kind];
  const ready = '.status.conditions[?(@.type=="Ready")]';
  const textColumns = { ...columns, Ready: `${ready}.status`, Reason: `${ready}.reason` };
  return {
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'CustomResourceDefinition',
    metadata: { name: `${plural}.${GROUP}` },
    spec: {
      group: GROUP,
      scope: 'Namespaced',
      names: { kind, listKind: `${kind}List`, plural, singular: kind.toLowerCase(), categories: ['weir'] },
      versions: [
        {
          name: VERSION,
          served: true,
          storage: true,
          subresources: { status: {} },
          additionalPrinterColumns: [
            ...Object.entries(textColumns).map(([name, jsonPath]) => ({ name, type: 'string', jsonPath })),
            { name: 'Age', type: 'date', jsonPath: '.metadata.creationTimestamp' },
          ],
          schema: {
            openAPIV3Schema: {
              description,
              type: 'object',
              required: ['spec'],
              properties: {
                spec: { description: `The desired ${kind}.`, ...structuralSchema(spec) },
                status: { description: 'What the operator last saw.', ...structuralSchema(status) },
              },
            },
          },
        },
      ],
    },
  };
}

function structuralSchema(schema: z.ZodType) {
  return z.toJSONSchema(schema, {
    io: 'input',
    target: 'openapi-3.0',
    override({ jsonSchema }) {
      // Kubernetes forbids this beside `properties`; kubectl's strict validation finds unknown fields.
      if (jsonSchema.properties) delete jsonSchema.additionalProperties;
      delete jsonSchema.propertyNames;
      if (jsonSchema.format === 'date-time') delete jsonSchema.pattern;
      // Several patterns become an `allOf`, in which Kubernetes forbids a type.
      for (const part of jsonSchema.allOf ?? []) delete part.type;
    },
  });
}
