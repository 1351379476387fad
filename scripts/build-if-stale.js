// Runs before anything is installed. As a command, it gets the package ready to be imported by name.
import { spawnSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ensureDependencies, projectRoot } from './ensure-dependencies.js';
import { progress } from '../tools/server/commands.js';

/** Installs what is missing, and brings the package's ES modules up to date. */
export function ensurePackage() {
  ensureDependencies();
  const tsc = ['node_modules/typescript/bin/tsc', '-p', 'lib/tsconfig.esm.json', '--noEmitOnError'];
  buildIfStale('the package', 'dist/esm/index.js', 'lib', tsc);
}

/**
 * Ends the process if the build fails.
 * @param {string} name
 * @param {string} output A file that each build writes.
 * @param {string} sourceDir
 * @param {string[]} command Arguments for Node.
 */
export function buildIfStale(name, output, sourceDir, command) {
  // Folders count too, since removing a file changes only its folder.
  const inputs = readdirSync(join(projectRoot, sourceDir), { recursive: true, encoding: 'utf8' })
    .map((path) => join(sourceDir, path))
    .concat(sourceDir, 'tsconfig.json');
  const builtAt = changedAt(output);
  if (inputs.every((input) => changedAt(input) < builtAt)) return;

  progress(`Building ${name}`);
  const { status } = spawnSync(process.execPath, command, { cwd: projectRoot, stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}

/** @param {string} path */
function changedAt(path) {
  return statSync(join(projectRoot, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) ensurePackage();
