// What a build declares without serving: its help, and its schemas.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parse } from 'yaml';
import { mustRun, ROOT } from '../../support/sandbox.ts';
import { programOf } from '../../support/weir.ts';
import { RELEASES } from '../releases.ts';
import { lost } from './lost.ts';

/** The entries under one heading of a help text, each on one line. */
function entriesOf(help, heading) {
  const section = new RegExp(`^${heading}:\\n((?: .*\\n)+)`, 'm').exec(help)?.[1] ?? '';
  return section.replace(/\n {3,}/g, ' ').match(/\S.*/g) ?? [];
}

async function flagsOf(build, command = []) {
  const help = await mustRun(process.execPath, [programOf(build), ...command, '--help']);
  const flags = entriesOf(help, 'Options').flatMap((entry) => {
    const [, short, long, value] = /^(?:(-\w), )?(--[\w-]+)( [<[]\S+)?/.exec(entry);
    const variable = /env: (\w+)/.exec(entry)?.[1];
    const choices = /choices: ((?:"[^"]*"(?:, )?)+)/.exec(entry)?.[1].match(/"[^"]*"/g) ?? [];
    return [
      `${long}${value ? ' VALUE' : ''}`,
      value?.includes('...') && `${long} takes several`,
      short && `${long} is also ${short}`,
      variable && `${long} is also ${variable}`,
      ...choices.map((choice) => `${long} takes ${choice}`),
    ].filter(Boolean);
  });
  const facts = flags.map((flag) => ['weir', ...command, flag].join(' '));
  for (const name of entriesOf(help, 'Commands').map((entry) => entry.split(' ')[0]))
    if (name !== 'help') facts.push(...(await flagsOf(build, [...command, name])));
  return facts;
}

/** Every field of a JSON Schema with its type and its choices, and what it requires. */
function fieldsOf(schema, path) {
  if (typeof schema !== 'object') return [];
  const { type = [], properties = {}, required = [], anyOf = [], oneOf = [] } = schema;
  return [
    path,
    ...[type].flat().map((name) => `${path} is ${name}`),
    ...(schema.enum ?? ('const' in schema ? [schema.const] : [])).map((choice) => `${path} takes ${choice}`),
    ...Object.entries(properties).flatMap(([name, field]) => [
      ...fieldsOf(field, `${path}.${name}`),
      ...(required.includes(name) && !('default' in field) ? [] : [`${path}.${name} is optional`]),
    ]),
    ...fieldsOf(schema.items, `${path}[]`),
    ...fieldsOf(schema.additionalProperties, `${path}.*`),
    ...[...anyOf, ...oneOf].flatMap((choice) => fieldsOf(choice, path)),
  ];
}

async function settingsOf(build) {
  const module = pathToFileURL(join(build, 'dist', 'gateway', 'config', 'settings.js'));
  const script = `const { settingsSchema } = await import(${JSON.stringify(module)});
    console.log(JSON.stringify(settingsSchema.toJSONSchema({ io: 'input' })));`;
  return fieldsOf(
    JSON.parse(await mustRun(process.execPath, ['--input-type=module', '-e', script])),
    'settings',
  );
}

function resourceFieldsOf(build) {
  const folder = join(build, 'crds', 'definitions');
  return readdirSync(folder).flatMap((file) => {
    const { group, names, scope, versions } = parse(readFileSync(join(folder, file), 'utf8')).spec;
    return [
      ...[scope, ...Object.values(names).flat()].map((name) => `${names.kind} is ${name}`),
      ...versions
        .filter(({ served }) => served)
        .flatMap(({ name, schema }) => fieldsOf(schema.openAPIV3Schema, `${group}/${name} ${names.kind}`)),
    ];
  });
}

const chartValuesOf = (build) =>
  fieldsOf(JSON.parse(readFileSync(join(build, 'charts', 'weir', 'values.schema.json'), 'utf8')), 'values');

/**
 * Each field of a `spec` that the first release lacks, and what keeps an older gateway safe: the reason why it
 * may ignore the field, or the `needs` that the compiler gives the entry.
 */
const ADDED_FIELDS = {
  'Budget.spec.lowerOutputCap': 'It never lowers a stated cap.',
  'Budget.spec.each takes user': 'It needs "per-user".',
  'Budget.spec.limits[].extra': 'It keeps the lower limit.',
  'Budget.spec.target.user': 'It needs "per-user".',
  'Budget.spec.alerts':
    'It enforces the limits and sends nothing. A newer gateway catches up at its next call.',
  'Provider.spec.defaultPrice': 'It refuses such a model under a hard budget, as before.',
  'Provider.spec.models[].contextWindow': 'It holds more, not less.',
  'Provider.spec.models[].defaults': 'They restrict nothing: a client can override each.',
  'Provider.spec.models[].price.multipliers': 'It prices a tier as it did before the field was set.',
  'Provider.spec.models[].price.webSearch': 'The same, for a search.',
  'Provider.spec.models[].api takes messages': 'It calls the model as it did before.',
  'Provider.spec.promptCache': 'It adds no marks.',
  'RoutingRule.spec.models': 'The compiler puts the names into `when`.',
};

test('someone has decided what an older gateway does with each new resource field', () => {
  const specPaths = (build) =>
    resourceFieldsOf(build)
      .map((fact) => fact.replace(/^weir\S+ /, ''))
      .filter((fact) => /^\w+\.spec(\.\S+( takes .*)?)?$/.test(fact));
  const added = lost(specPaths(ROOT), specPaths(RELEASES[0].build), 'Budget.spec.each takes team');
  const outermost = added.filter((path) => !added.some((other) => path !== other && isInside(path, other)));
  expect(outermost.sort()).toEqual(Object.keys(ADDED_FIELDS).sort());
});

const isInside = (path, outer) => path.startsWith(outer) && '.[ '.includes(path[outer.length]);

describe.each(RELEASES)('of $name, this build keeps', ({ build }) => {
  test.each([
    ['every command, flag and variable', flagsOf, 'weir import bifrost --empty-lists takes "none"'],
    ['every setting', settingsOf, 'settings.cache.semantic.threshold is number'],
    ['every resource field', resourceFieldsOf, 'weir.dev/v1alpha1 Budget.spec.enforcement takes soft'],
    ['every chart value', chartValuesOf, 'values.image.pullPolicy takes Never'],
  ])('%s', async (_name, read, sample) => {
    const [released, current] = await Promise.all([read(build), read(ROOT)]);
    expect(lost(released, current, sample)).toEqual([]);
  });
});
