import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** Folders, ports and processes for one test file. Importing this cleans them all up after the file. */

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

const cleanups = [];
export const onCleanup = (cleanup) => cleanups.push(cleanup);

export async function cleanUp() {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
}

afterAll(cleanUp);

export function tempDir() {
  const path = mkdtempSync(join(tmpdir(), 'weir-test-'));
  onCleanup(() => rmSync(path, { recursive: true, force: true, maxRetries: 5 }));
  return path;
}

// Below the range that the kernel hands out, and apart for each worker, so nobody takes one before its server does.
let nextPort =
  12_000 + (Number(process.env.JEST_WORKER_ID ?? 0) % 16) * 1200 + Math.floor(Math.random() * 900);

export async function freePort() {
  for (;;) {
    const port = nextPort++;
    const server = createServer().listen(port, '127.0.0.1');
    const free = await once(server, 'listening').then(Boolean, () => false);
    if (free) return new Promise((resolve) => server.close(() => resolve(port)));
  }
}

/** Without the settings and keys of whoever runs the tests. */
const cleanEnv = () =>
  Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) =>
        !/^(WEIR_|KUBE|npm_|OTEL_|PG|AWS_|AZURE_|GOOGLE_|HF_TOKEN)|_API_KEY$|_BASE_URL$|_(PROXY|proxy)$/.test(
          name,
        ),
    ),
  );

/** Left on, the cloud libraries would look for their hosts' metadata addresses. */
const NO_METADATA_LOOKUPS = {
  AWS_EC2_METADATA_DISABLED: 'true',
  METADATA_SERVER_DETECTION: 'none',
  AZURE_TOKEN_CREDENTIALS: 'EnvironmentCredential',
};

export function start(command, args, { env = {}, cwd = undefined, input = undefined, user = {} } = {}) {
  const child = spawn(command, args.map(String), {
    cwd,
    ...user,
    env: { ...cleanEnv(), ...NO_METADATA_LOOKUPS, ...env },
  });
  const running = {
    stdout: '',
    stderr: '',
    pid: child.pid,
    exited: once(child, 'close').then(([code]) => code),
    get alive() {
      return child.exitCode === null && child.signalCode === null;
    },
    signal: (name) => child.kill(name),
    stop(name = 'SIGKILL') {
      child.kill(name);
      return running.exited;
    },
  };
  for (const stream of ['stdout', 'stderr']) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      running[stream] += text;
    });
  }
  child.stdin.on('error', () => {}).end(input);
  onCleanup(() => running.stop());
  return running;
}

export async function run(command, args, options?) {
  const running = start(command, args, options);
  const code = await running.exited;
  return { code, stdout: running.stdout, stderr: running.stderr };
}

export async function mustRun(command, args, options?) {
  const { code, stdout, stderr } = await run(command, args, options);
  if (code !== 0) throw new Error(`${command} ${args.join(' ')} exited with ${code}:\n${stdout}${stderr}`);
  return stdout;
}
