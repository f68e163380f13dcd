import { readdirSync, readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { renderDefinitions } from './definitions.ts';

const folder = new URL('definitions/', import.meta.url);

test('the CRD files are what "make generate" writes', () => {
  const onDisk = readdirSync(folder).map((name) => [name, readFileSync(new URL(name, folder), 'utf8')]);
  expect(Object.fromEntries(onDisk)).toEqual(Object.fromEntries(renderDefinitions()));
});

test.each([...renderDefinitions()])('every field in %s has a description', (_name, yaml) => {
  const undescribed = (schema, path) =>
    Object.entries((schema.items ?? schema).properties ?? {}).flatMap(([name, field]) => [
      ...(field.description ? [] : [`${path}.${name}`]),
      ...undescribed(field, `${path}.${name}`),
    ]);
  const root = parse(yaml).spec.versions[0].schema.openAPIV3Schema;
  expect(Object.keys(root.properties.spec.properties).length).toBeGreaterThan(3);
  expect(undescribed(root, '')).toEqual([]);
});

test.each([...renderDefinitions()])('%s states no type where Kubernetes forbids one', (_name, yaml) => {
  const typedParts = [];
  parse(yaml, (key, value) => {
    if (['allOf', 'anyOf', 'oneOf', 'not'].includes(key))
      typedParts.push(...[value].flat().filter((part) => part.type));
    return value;
  });
  expect(typedParts).toEqual([]);
});
