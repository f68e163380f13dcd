import { closeSync, openSync, rmSync, writeSync } from 'node:fs';
import { start, tempDir } from './sandbox.ts';
import { until } from './wait.ts';

/** A folder on a 16 MB tmpfs, which only programs started through `launcher` see. Linux only. */
export async function smallDisk() {
  const path = tempDir();
  const mount = 'mount -t tmpfs -o size=16m none "$0" && echo mounted && exec sleep 3600';
  const holder = start('unshare', ['--map-root-user', '--mount', 'sh', '-c', mount, path]);
  await until(() => holder.stdout || !holder.alive);
  if (!holder.alive) throw new Error(`These tests need user and mount namespaces: ${holder.stderr}`);
  const outside = `/proc/${holder.pid}/root${path}`;
  return {
    path,
    /** The same folder, for this process. */
    outside,
    launcher: ['nsenter', '--target', holder.pid, '--user', '--mount', '--preserve-credentials'],
    fill() {
      const file = openSync(`${outside}/filler`, 'a');
      try {
        for (;;) writeSync(file, Buffer.alloc(65_536));
      } catch (error) {
        if (error.code !== 'ENOSPC') throw error;
      } finally {
        closeSync(file);
      }
    },
    free: () => rmSync(`${outside}/filler`),
  };
}
