import { readFileSync } from 'node:fs';
import { parseAllDocuments, stringify } from 'yaml';
import { z } from 'zod';
import { renderDefinitions } from '../crds/definitions.ts';
import { dashboard } from './dashboard.ts';
import { valuesSchema } from './values-schema.ts';

export const CHART = new URL('weir/', import.meta.url);

/** What the chart takes from the rest of the project, by its path in the chart. */
export function generatedFiles(): Map<string, string> {
  const schema = z.toJSONSchema(valuesSchema, { io: 'input', target: 'draft-7' });
  return new Map([
    ['values.schema.json', `${JSON.stringify(schema, null, 2)}\n`],
    ['generated/rules.yaml', renderRules()],
    ['generated/dashboard.json', `${JSON.stringify(dashboard, null, 2)}\n`],
    ...[...renderDefinitions()].map(([name, yaml]) => [`generated/crds/${name}`, yaml] as const),
  ]);
}

/** The rules that the operator's tests run under. */
function renderRules(): string {
  const roles = ['namespaced', 'tenancy']
    .map((name) => readFileSync(new URL(`../operator/rbac/${name}.yaml`, import.meta.url), 'utf8'))
    .flatMap((text) => parseAllDocuments(text).map((document) => document.toJS()))
    .filter(({ rules }) => rules);
  const header = '# Generated from operator/rbac by "make generate". Do not edit.\n';
  return header + stringify(Object.fromEntries(roles.map(({ metadata, rules }) => [metadata.name, rules])));
}
