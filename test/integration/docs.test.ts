import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parse, parseAllDocuments } from 'yaml';
import { valuesSchema } from '../../charts/values-schema.ts';
import { readSettings } from '../../gateway/config/settings.ts';
import { ROOT, tempDir } from '../support/sandbox.ts';
import { weir, writeTemp } from '../support/weir.ts';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const docs = readdirSync(join(ROOT, 'docs'), { recursive: true }).filter((name) => name.endsWith('.md'));
const pages = ['README.md', ...docs.map((name) => `docs/${name}`)];

const FENCE = /^( *)```(\w*)\n(.*?)^\1```/gms;
const fenced = pages.flatMap((page) =>
  [...read(page).matchAll(FENCE)].map(([, indent, language, text]) => ({
    page,
    language: language.replace('yml', 'yaml'),
    text: text.replace(new RegExp(`^${indent}`, 'gm'), ''),
  })),
);
const blocks = (language) => fenced.filter((block) => block.language === language).map(({ text }) => text);
const isManifest = ({ text }) => /^(apiVersion|kind|spec):/m.test(text);

const HEREDOC = /<<'?END'?\n(.*?)^END$/gms;
/** A guide's manifests are inside its commands. Any other block counts whole, so that none goes unchecked. */
const manifestsIn = ({ language, text }) =>
  language === 'sh' && text.includes('<<') ? [...text.matchAll(HEREDOC)].map(([, body]) => body) : [text];

// Page by page, since two pages may each have a resource of one name.
test.each([...Map.groupBy(fenced.filter(isManifest), ({ page }) => page)])(
  'the manifests in %s are valid',
  async (_page, found) => {
    const input = found.flatMap(manifestsIn).join('---\n');
    const count = parseAllDocuments(input).filter((item) =>
      /^weir\.dev\//.test(item.get('apiVersion')),
    ).length;
    const env = Object.fromEntries((input.match(/\w+_API_KEY/g) ?? []).map((name) => [name, 'a-key']));
    const { code, stdout } = await weir(['validate', '-f', '-', '--namespace', 'weir'], { input, env });
    expect({ code, stdout }).toEqual({
      code: 0,
      stdout: expect.stringMatching(new RegExp(`^${count} resources? (is|are) valid`)),
    });
  },
);

test('the README links to every page, and a test follows every guide', () => {
  expect(docs.filter((name) => !read('README.md').includes(`](docs/${name})`))).toEqual([]);
  const tests = read('test/integration/guides.test.ts') + read('test/e2e/guides.test.ts');
  const followed = [...tests.matchAll(/followGuide\('(.*?)'/g)].map(([, name]) => `guides/${name}`);
  // The agents are run with that guide's settings.
  followed.push(/guides\/[\w-]+\.md/.exec(read('test/agents/agents.ts'))[0]);
  expect(followed.sort()).toEqual(docs.filter((name) => name.startsWith('guides/')).sort());
});

/** As Helm lays a user's values over the chart's. */
function merged(base, given) {
  if (base?.constructor !== Object || given?.constructor !== Object) return given;
  const entries = Object.entries(given).map(([name, value]) => [name, merged(base[name], value)]);
  return { ...base, ...Object.fromEntries(entries) };
}

test.each(fenced.filter((block) => block.language === 'yaml' && !isManifest(block)))(
  "other YAML in $page is valid as settings, or on the chart's page as its values",
  ({ page, text }) => {
    if (page === 'docs/install.md')
      valuesSchema.parse(merged(parse(read('charts/weir/values.yaml')), parse(text)));
    else readSettings(writeTemp('settings.yaml', text));
  },
);

test('every relative link leads to a file, and to a heading if it names one', () => {
  const prose = (page) => read(page).replace(FENCE, '');
  const anchorsOf = (page) =>
    [...prose(page).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const links = pages.flatMap((page) =>
    [...prose(page).matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, path, anchor]) => ({
      page,
      target: path ? join(dirname(page), path) : page,
      anchor,
    })),
  );
  const leads = ({ target, anchor }) =>
    existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor));
  expect(links.length).toBeGreaterThan(50);
  expect(links.filter((link) => !leads(link))).toEqual([]);
});

test('the settings that the docs call defaults are the defaults', () => {
  const documented = readSettings(
    writeTemp(
      'settings.yaml',
      blocks('yaml').find((text) => text.startsWith('version')),
    ),
  );
  // The delay's default depends on the mode, so the command supplies it.
  expect({ ...documented, shutdown: { timeout: documented.shutdown.timeout } }).toEqual(
    readSettings(undefined),
  );
});

test('the weir explain transcript is what it prints', async () => {
  const [command, ...output] = blocks('console')
    .find((text) => text.startsWith('$ weir explain'))
    .split('\n');
  const { stdout } = await weir([...command.split(' ').slice(2), '--data-dir', tempDir()], { cwd: ROOT });
  expect(stdout).toBe(output.join('\n'));
});
