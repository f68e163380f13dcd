import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const script = fileURLToPath(new URL('build-releases.sh', import.meta.url));

/** Each commit in releases.txt. `build` is the folder that holds its source and its `dist`. */
export const RELEASES = execFileSync(script, { encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] })
  .trim()
  .split('\n')
  .map((build) => ({ name: /release-(\w{7})[^/]*$/.exec(build)[1], build }));
