import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { dirname, join } from 'node:path';
import { ROOT, start, tempDir } from '../support/sandbox.ts';
import { notesOf, secretOf } from './coding-model.ts';

const GUIDE = readFileSync(join(ROOT, 'docs/guides/coding-agents.md'), 'utf8');
const [GUIDE_URL, GUIDE_MODEL] = [
  'http://127.0.0.1:8080',
  /(anthropic|bedrock)\/(us\.anthropic\.)?claude-[\w-]+/g,
];

/** Each agent's settings are those under its heading in the guide. `quiet` turns off telemetry and updates. */
export const AGENTS = {
  'Claude Code': { command: ['claude', '-p'], quiet: { CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC: '1' } },
  'Claude Code in Bedrock mode': {
    command: ['claude', '-p'],
    quiet: { CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC: '1', AWS_EC2_METADATA_DISABLED: 'true' },
  },
  Codex: {
    command: [
      'codex',
      'exec',
      '--skip-git-repo-check',
      '-c',
      'check_for_update_on_startup=false',
      '-c',
      'analytics.enabled=false',
      '-c',
      'feedback.enabled=false',
    ],
    file: '.codex/config.toml',
  },
  'Gemini CLI': {
    command: ['gemini', '--skip-trust', '-p'],
    file: '.gemini/settings.json',
    quietFile: {
      privacy: { usageStatisticsEnabled: false },
      general: { enableAutoUpdate: false, enableAutoUpdateNotification: false },
    },
  },
  opencode: {
    command: ['opencode', 'run'],
    file: '.config/opencode/opencode.json',
    quiet: { OPENCODE_DISABLE_MODELS_FETCH: '1', OPENCODE_DISABLE_AUTOUPDATE: '1' },
  },
};

/** Without a model, the lines that name one are left out, and the agent asks for its own default. */
function settingsOf(name, url, model) {
  const section = GUIDE.split(`### ${name}\n`)[1].split(/^##/m)[0].replaceAll(GUIDE_URL, url);
  const text = section
    .split('\n')
    .flatMap((line) => (model ? line.replace(GUIDE_MODEL, model) : line.match(GUIDE_MODEL) ? [] : line))
    .join('\n');
  const env = Object.fromEntries(
    [...text.matchAll(/^export (\w+)=(\S+)/gm)].map(([, variable, value]) => [variable, value]),
  );
  return { env, file: /```(?:toml|json)\n([\s\S]*?)```/.exec(text)?.[1] };
}

/** A home, and in it a project of notes, each of `noteBytes`. */
export function makeProject(steps, noteBytes = 2000) {
  const folder = join(tempDir(), 'project');
  mkdirSync(folder);
  for (let step = 0; step < steps; step++) {
    const lines = Array.from(
      { length: noteBytes / 50 },
      (_, line) => `Line ${line} of note ${step} says little, at some length.`,
    );
    writeFileSync(join(folder, notesOf(step)), `${secretOf(step)} weir.\n${lines.join('\n')}\n`);
  }
  return folder;
}

export function startAgent(name, { folder, url, token, model = undefined, args = [] }) {
  if (!process.env.WEIR_TEST_AGENTS || Object.keys(networkInterfaces()).join() !== 'lo')
    throw new Error('Run this with "make test-agents", which leaves the agents only loopback.');
  const {
    command: [program, ...rest],
    file,
    quiet,
    quietFile,
  } = AGENTS[name];
  const [home, settings] = [dirname(folder), settingsOf(name, url, model)];
  if (file) {
    mkdirSync(dirname(join(home, file)), { recursive: true });
    writeFileSync(
      join(home, file),
      quietFile ? JSON.stringify({ ...JSON.parse(settings.file), ...quietFile }) : settings.file,
    );
  }
  const env = {
    HOME: home,
    PATH: `${dirname(process.execPath)}:/usr/bin:/bin`,
    WEIR_TOKEN: token,
    ...settings.env,
    ...quiet,
  };
  const variables = Object.entries(env).map(
    ([variable, value]) => `${variable}=${value.replace('$WEIR_TOKEN', token)}`,
  );
  // Its own namespace of processes ends the children that it leaves behind.
  const alone = ['unshare', '--pid', '--fork', '--kill-child', '--mount-proc'];
  return start(
    'env',
    [
      '-i',
      ...variables,
      ...alone,
      join(process.env.WEIR_TEST_AGENTS, program),
      ...rest,
      ...args,
      'Read the notes.',
    ],
    { cwd: folder },
  );
}
