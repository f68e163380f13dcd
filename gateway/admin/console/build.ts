import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

/** Bundles the console into the folder from which the gateway serves it. */

const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
const APP = 'gateway/admin/console/app';

const { metafile } = await build({
  absWorkingDir: ROOT,
  entryPoints: [
    { in: `${APP}/main.tsx`, out: 'app' },
    { in: `${APP}/styles/app.css`, out: 'app' },
    { in: `${APP}/index.html`, out: 'index' },
    { in: `${APP}/favicon.svg`, out: 'favicon' },
  ],
  outdir: 'dist/gateway/admin/console/assets',
  loader: { '.html': 'copy', '.svg': 'copy' },
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2023',
  // Not every library marks its notice as one to keep, so their licence files are appended instead.
  legalComments: 'none',
  metafile: true,
  logLevel: 'warning',
});

function noticeOf(folder: string): string {
  const file = readdirSync(join(ROOT, folder)).find((name) => /^licen[cs]e/i.test(name));
  if (!file) throw new Error(`${folder} is bundled into the console, but has no licence file.`);
  const text = readFileSync(join(ROOT, folder, file), 'utf8').replaceAll('*/', '* /');
  return `/*! ${folder.split('node_modules/').at(-1)}\n\n${text.trim()}\n*/\n`;
}

const libraries = new Set(
  Object.keys(metafile.inputs).flatMap((path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []),
);
const notices = [...libraries].sort().map(noticeOf).join('');
writeFileSync(join(ROOT, 'dist/gateway/admin/console/assets/app.js'), notices, { flag: 'a' });
