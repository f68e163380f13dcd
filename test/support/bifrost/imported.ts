import { parse, parseAllDocuments } from 'yaml';
import { convert } from '../../../cli/import/convert.ts';
import { parseJsonFile } from '../../../cli/import/json-file.ts';

/** Imports a configuration, or the text or bytes of one, without starting a process. */
export function imported(config, choices = {}, env = {}) {
  const content = typeof config === 'string' || Buffer.isBuffer(config) ? config : JSON.stringify(config);
  const { manifests, settings, notes } = convert(
    parseJsonFile(Buffer.from(content), 'config.json'),
    choices,
    env,
  );
  const objects = parseAllDocuments(manifests, { version: '1.1' }).map((document) => document.toJS());
  const all = (kind) => objects.filter((object) => object.kind === kind);
  return {
    manifests,
    settings: parse(settings),
    notes: notes.join('\n'),
    all,
    names: (kind) => all(kind).map(({ metadata }) => metadata.name),
    specs: (kind) => all(kind).map(({ spec }) => spec),
  };
}

export const key = (id, fields = {}) => ({ id, value: `env.KEY`, models: ['*'], ...fields });

/** A v1.5 file with one provider, unless `rest` has others. */
export const config = (governance = {}, rest = {}) => ({
  version: 2,
  providers: { openai: { keys: [key('main')] } },
  governance,
  ...rest,
});
