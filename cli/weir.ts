#!/usr/bin/env node
// Runs on any Node from 20 on, so it imports the program only once it is on one that is new enough.
import { spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const RELAUNCHED = 'WEIR_INTERNAL_RELAUNCHED';
const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);

if (major > 24 || (major === 24 && minor >= 9) || (major === 22 && minor >= 21)) {
  if (process.env[RELAUNCHED] && process.channel) {
    // The launcher was killed outright, and its user meant us.
    process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
    process.channel.unref();
  }
  const { main } = await import('./main.ts');
  await main(process.argv);
} else relaunch();

function bundledNode(): string | undefined {
  try {
    const folder = dirname(createRequire(import.meta.url).resolve('node/package.json'));
    return ['node.exe', 'node'].map((name) => join(folder, 'bin', name)).find(existsSync);
  } catch {
    return undefined;
  }
}

function relaunch(): void {
  const node = process.env[RELAUNCHED] ? undefined : bundledNode();
  if (!node) {
    console.error(
      `Weir needs Node 22.21, 24.9 or later, and this is ${process.version}. Upgrade Node, or install Weir again with ` +
        'optional dependencies and install scripts allowed, which brings a Node of its own.',
    );
    process.exit(1);
  }
  const child = spawn(node, [...process.execArgv, fileURLToPath(import.meta.url), ...process.argv.slice(2)], {
    stdio: ['inherit', 'inherit', 'inherit', 'ipc'],
    env: { ...process.env, [RELAUNCHED]: '1' },
  });
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.on(signal, () => child.kill(signal));
  child.on('exit', (code, signal) => process.exit(code ?? 128 + constants.signals[signal ?? 'SIGKILL']));
}
