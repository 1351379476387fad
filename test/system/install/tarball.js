import { deepEqual } from 'node:assert/strict';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { projectRoot } from '../../../scripts/ensure-dependencies.js';
import { npm, run } from '../../../tools/server/commands.js';

const BUILT = /^dist\/(?:(?:esm|cjs)\/.+\.(?:js|d\.ts)|cjs\/package\.json)$/;

/**
 * Packs a clone, with the checkout's compiler. An install from git has to fetch its own.
 * @param {string} clone
 * @returns {Promise<{ path: string, files: string[] }>}
 */
export async function pack(clone) {
  symlinkSync(join(projectRoot, 'node_modules'), join(clone, 'node_modules'), 'junction');
  const output = await npm(['pack', '--json', '--foreground-scripts=false'], clone);
  /** @type {{ filename: string, files: { path: string }[] }} */
  const { filename, files } = Object.values(JSON.parse(output))[0];
  return { path: join(clone, filename), files: files.map((file) => file.path) };
}

/** @param {string[]} files */
export function checkContents(files) {
  const besidesBuild = files.filter((file) => !BUILT.test(file)).sort();
  deepEqual(besidesBuild, ['LICENSE', 'README.md', 'package.json']);
}

/** @param {string} tarball */
export async function lintTarball(tarball) {
  const bin = join(projectRoot, 'node_modules/.bin');
  await run(join(bin, 'publint'), ['run', tarball, '--strict']);
  await run(join(bin, 'attw'), [tarball, '--format', 'table-flipped', '--no-definitely-typed']);
}
