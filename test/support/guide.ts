import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, tempDir } from './sandbox.ts';
import { until } from './wait.ts';

/** A step is an `sh` block. It must print the `text` block that comes straight after it, or else nothing. */
const STEP = /^```sh\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?/gms;

const squeezed = (text) => text.trim().replace(/\s+/g, ' ');

/** `...` stands for any text, and the amount of white space is free. */
export function shows(shown, printed) {
  const pieces = squeezed(shown)
    .split('...')
    .map((piece) => RegExp.escape(piece.trim()));
  return new RegExp(`^${pieces.join('.*')}$`).test(squeezed(printed));
}

/** One bash in the repository's root, with nothing of the tester's environment but PATH. */
function openTerminal(env) {
  const home = tempDir();
  const bash = spawn('bash', {
    cwd: ROOT,
    detached: true,
    env: { PATH: process.env.PATH, HOME: home, TMPDIR: home, ...env },
  });
  const exited = once(bash, 'exit');
  let screen = '';
  bash.stdout.setEncoding('utf8').on('data', (text) => {
    screen += text;
  });
  bash.stdin.write("exec 2>&1; shopt -s expand_aliases; set -o pipefail; trap 'failed=1' ERR\n");
  return {
    async type(commands, timeoutMs) {
      const file = join(home, 'step.sh');
      writeFileSync(file, commands);
      screen = '';
      bash.stdin.write(`failed=0; source '${file}' </dev/null; echo "<failed=$failed>"\n`);
      const end = await until(() => /<failed=(\d)>\n/.exec(screen), timeoutMs).catch(() => undefined);
      return { ok: end?.[1] === '0', printed: screen.slice(0, end?.index) };
    },
    /** Ends its background jobs too, which are in its process group. */
    close() {
      process.kill(-bash.pid, 'SIGKILL');
      return exited;
    },
  };
}

/**
 * Follows a page of docs/guides in one terminal, as its reader would. Throws at the first step in which a
 * command fails or the output is not what the page shows.
 *
 * - `replace`: pairs of the page's text and what takes its place, such as a port.
 * - `skip`: text from each step that cannot be run.
 * - `repeat`: text that starts each step whose output lags, and which the page says to repeat.
 * - `prelude`: commands that run first.
 */
export async function followGuide(
  name,
  { env = {}, replace = [], skip = [], repeat = [], prelude = '', timeoutMs = 45_000 } = {},
) {
  let page = readFileSync(join(ROOT, 'docs', 'guides', name), 'utf8');
  // A replacement that no longer matches could send a request to a real provider.
  for (const text of [...replace.map(([from]) => from), ...skip, ...repeat])
    if (!page.includes(text)) throw new Error(`${name} no longer has "${text}". Update its test.`);
  // In one pass, since a port that is put in may hold the digits of another.
  const replacements = new Map(replace);
  const replaced = new RegExp([...replacements.keys()].map(RegExp.escape).join('|'), 'g');
  page = page.replace(replaced, (text) => replacements.get(text) ?? text);
  const steps = [...page.matchAll(STEP)].filter(
    ([, commands]) => !skip.some((text) => commands.includes(text)),
  );

  const terminal = openTerminal(env);
  try {
    await terminal.type(prelude, timeoutMs);
    for (const [, commands, shown = ''] of steps) {
      const lags = repeat.some((text) => commands.startsWith(text));
      const deadline = Date.now() + timeoutMs;
      for (;;) {
        const { ok, printed } = await terminal.type(commands, timeoutMs);
        if (ok && shows(shown, printed)) break;
        if (lags && Date.now() < deadline) continue;
        const fault = ok ? 'prints something else' : 'fails or hangs';
        throw new Error(`A step of ${name} ${fault}.\n${commands}\nShown:\n${shown}\nPrinted:\n${printed}`);
      }
    }
  } finally {
    await terminal.close();
  }
}
