import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, openSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { until } from '../../support/wait.ts';

export const FOLDER = mkdtempSync(join(tmpdir(), 'weir-bench-'));
chmodSync(FOLDER, 0o755);

const running = new Set();
process.on('SIGINT', () => process.exit(130)).on('SIGTERM', () => process.exit(143));
process.on('exit', () => {
  for (const { child, signal } of running) child.kill(signal);
  rmSync(FOLDER, { recursive: true, force: true, maxRetries: 20 });
});

// The namespace is ours alone, so every port is free.
let lastPort = 9000;
export const newPort = () => ++lastPort;

const accepts = (port) =>
  new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1', () => resolve(socket.destroy())).on('error', () =>
      resolve(false),
    );
  });

/** Starts a server on one core, with its output going to a file. */
export async function startServer(
  name,
  port,
  core,
  command,
  { signal = 'SIGKILL', env = {}, ...options } = {},
) {
  const logFile = join(FOLDER, `${name}-${port}.log`);
  const log = openSync(logFile, 'a');
  const child = spawn('taskset', ['-c', core, ...command].map(String), {
    stdio: ['ignore', log, log],
    env: { PATH: process.env.PATH, NODE_ENV: 'production', ...env },
    ...options,
  });
  const entry = { child, signal };
  running.add(entry);
  await until(async () => child.exitCode !== null || (await accepts(port)), 180_000);
  if (child.exitCode !== null) throw new Error(`${name} did not start:\n${readFileSync(logFile, 'utf8')}`);

  const proc = (file) => readFileSync(`/proc/${child.pid}/${file}`, 'utf8');
  const megabytes = (field) => Number(new RegExp(`${field}:\\s+(\\d+)`).exec(proc('status'))[1]) / 1024;
  return {
    name,
    port,
    logFile,
    signal: (which) => child.kill(which),
    /** Of all its threads, in the kernel and out. */
    cpuMicros: () =>
      readdirSync(`/proc/${child.pid}/task`).reduce(
        (sum, task) => sum + Number.parseInt(proc(`task/${task}/schedstat`), 10) / 1000,
        0,
      ),
    residentMb: () => megabytes('VmRSS'),
    peakMb: () => megabytes('VmHWM'),
    descriptors: () => readdirSync(`/proc/${child.pid}/fd`).length,
    async stop(how = signal) {
      child.kill(how);
      await once(child, 'exit');
      running.delete(entry);
    },
  };
}
