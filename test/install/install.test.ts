import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { mustRun, ROOT, start, tempDir } from '../support/sandbox.ts';
import { until } from '../support/wait.ts';
import { asGateway } from '../support/weir.ts';

const INSTALL_MS = 600_000;
// Without the checkout's own Node 24.
const systemPath = process.env.PATH.split(delimiter).filter((folder) => !folder.includes('node_modules'));
let env;
let source;

function emptyProject() {
  const cwd = tempDir();
  writeFileSync(join(cwd, 'package.json'), '{ "private": true }');
  return cwd;
}

beforeAll(async () => {
  env = { PATH: systemPath.join(delimiter) };
  const version = () => mustRun('sh', ['-c', 'node --version'], { env });
  if (!(await version()).startsWith('v20.')) {
    const cwd = emptyProject();
    await mustRun('npm', ['install', 'node@20'], { cwd, env });
    env = { PATH: [join(cwd, 'node_modules', '.bin'), ...systemPath].join(delimiter) };
  }
  expect(await version()).toMatch(/^v20\./);

  // The working tree as a repository of its own, so that uncommitted changes are tested too.
  source = tempDir();
  const files = (
    await mustRun('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], { cwd: ROOT })
  ).split('\0');
  for (const file of files.filter((name) => name && existsSync(join(ROOT, name))))
    cpSync(join(ROOT, file), join(source, file));
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false'];
  for (const args of [['init'], ['add', '.'], [...author, 'commit', '-m', 'test']])
    await mustRun('git', args, { cwd: source });
}, INSTALL_MS);

async function packed() {
  const folder = tempDir();
  await mustRun('npm', ['pack', '--pack-destination', folder], { cwd: ROOT, env });
  return join(folder, readdirSync(folder)[0]);
}

test.each([
  ['npm pack', packed],
  ['a git URL', async () => `git+${pathToFileURL(source)}`],
])(
  'installed from %s on Node 20, weir serve answers, drains, and dies with its launcher',
  async (_name, locate) => {
    const cwd = emptyProject();
    await mustRun('npm', ['install', await locate()], { cwd, env });
    const launch = () =>
      asGateway(start(join(cwd, 'node_modules/.bin/weir'), ['serve', '--port', 0], { cwd, env }));

    const gateway = await launch();
    const token = readFileSync(join(cwd, '.weir/tokens/default/demo.token'), 'utf8').trim();
    expect((await gateway.chat(token, { model: 'mock/echo' })).body.choices[0].message.content).toContain(
      'mock provider',
    );
    expect(await gateway.stop('SIGTERM')).toBe(0);
    expect([gateway.logs('stopped').length, gateway.stderr]).toEqual([1, '']);

    const killed = await launch();
    killed.signal('SIGKILL');
    await until(() =>
      fetch(`${killed.url}/health`).then(
        () => false,
        () => true,
      ),
    );
  },
  INSTALL_MS,
);
