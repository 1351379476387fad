// Builds the package twice: as ES modules, and as CommonJS for Nest 11 apps that test with Jest.
import { execFileSync } from 'node:child_process';
import { realpathSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { sep } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = new URL('..', import.meta.url);
const FORMATS = /** @type {const} */ (['esm', 'cjs']);

/**
 * An install from git runs only `prepare`, and starts in the app's folder. Work that starts in
 * this folder needs no build then: `npm install` has no use for one, and `npm pack` runs `prepack`.
 */
function isDependency() {
  const startedIn = process.env.INIT_CWD;
  return !startedIn || !`${realpathSync(startedIn)}${sep}`.startsWith(realpathSync(root) + sep);
}

if (!process.argv.includes('--if-dependency') || isDependency()) {
  const tsc = createRequire(root).resolve('typescript/bin/tsc');
  rmSync(new URL('dist', root), { recursive: true, force: true });
  for (const format of FORMATS) {
    execFileSync(process.execPath, [tsc, '-p', `lib/tsconfig.${format}.json`], {
      cwd: root,
      stdio: 'inherit',
    });
  }
  writeFileSync(new URL('dist/cjs/package.json', root), '{ "type": "commonjs" }\n');
  // Imported here, because `npm install --omit=dev` runs this script without the bundler.
  const { bundleBuild } = await import('./bundle.js');
  for (const format of FORMATS) await bundleBuild(fileURLToPath(root), format);
}
