import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ensureDependencies, projectRoot } from '../../scripts/ensure-dependencies.js';
import { cached } from '../../tools/server/cache.js';
import { resolve } from '../../vitest.config.js';

export const currentLib = join(projectRoot, 'lib');

/** Leads the package's name and subpaths to the source in `lib`. */
export function aliasesFor(lib: string) {
  return resolve.alias.map(({ find, replacement }) => ({
    find,
    replacement: lib + replacement.slice(currentLib.length),
  }));
}

/** The source at a commit. A shallow clone must fetch that commit first. */
export async function libAt(commit: string): Promise<string> {
  const folder = await cached(`source-${commit}`, async (target) => {
    const archive = join(target, 'source.tar');
    const paths = ['lib', 'tsconfig.json'];
    execFileSync('git', ['archive', '--output', archive, commit, ...paths], { cwd: projectRoot });
    execFileSync('tar', ['-xf', archive], { cwd: target });
  });
  return join(folder, 'lib');
}

/** Installs Node 24 if it is missing, and gives its path. */
export function node24(): string {
  const folder = fileURLToPath(new URL('node-24', import.meta.url));
  ensureDependencies(folder);
  return join(folder, 'node_modules/node/bin/node');
}
