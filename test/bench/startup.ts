import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { until } from '../support/wait.ts';
import { inRounds, printTable } from './gateways/report.ts';

/** `make bench-startup`: what `weir serve` takes to become ready, in this build and in the last release. */

const { WEIR_BENCH_RELEASE } = process.env;
if (!WEIR_BENCH_RELEASE) throw new Error('Run this with "make bench-startup", which builds the release.');

async function urlOf(child) {
  for await (const line of createInterface({ input: child.stdout })) {
    const { msg, url } = JSON.parse(line);
    if (msg === 'listening') return url;
  }
  throw new Error('The gateway ended before it listened.');
}

async function measure({ folder }) {
  const dataDir = mkdtempSync(join(tmpdir(), 'weir-bench-'));
  const args = ['serve', '-f', 'crds/examples/quickstart.yaml', '--port', '0', '--data-dir', dataDir];
  const startedMs = performance.now();
  const child = spawn(process.execPath, ['dist/cli/weir.js', ...args], {
    cwd: folder,
    env: { NODE_ENV: 'production' },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  const proc = (file) => readFileSync(`/proc/${child.pid}/${file}`, 'utf8');
  try {
    const url = await urlOf(child);
    await until(async () => (await fetch(`${url}/ready`)).status === 200);
    return {
      ms: performance.now() - startedMs,
      cpuMs: readdirSync(`/proc/${child.pid}/task`).reduce(
        (sum, task) => sum + Number.parseInt(proc(`task/${task}/schedstat`), 10) / 1e6,
        0,
      ),
      residentMb: Number(/VmRSS:\s+(\d+)/.exec(proc('status'))[1]) / 1024,
    };
  } finally {
    child.kill('SIGKILL');
    await exited;
    rmSync(dataDir, { recursive: true });
  }
}

console.log(`${cpus().length} cores of ${cpus()[0].model}, Node ${process.versions.node}`);
const builds = [
  { name: 'Weir', folder: join(import.meta.dirname, '..', '..') },
  { name: 'Weir, last release', folder: WEIR_BENCH_RELEASE },
];
const { median } = await inRounds(builds, measure);
printTable(
  'Start-up',
  ['', 'Ready after, ms', 'CPU ms', 'Resident MB'],
  builds.map((build) => [build.name, ...['ms', 'cpuMs', 'residentMb'].map((field) => median(build, field))]),
);
