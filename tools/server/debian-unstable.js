import { existsSync } from 'node:fs';
import { readdir, realpath, rename, writeFile } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { fetchAndUnpack } from './apt.js';
import { cached, fingerprint } from './cache.js';
import { run } from './commands.js';
import { canUnpackPackages } from './debian-packages.js';

const KEYRING = '/usr/share/keyrings/debian-archive-keyring.gpg';

/**
 * Unpacks packages of Debian unstable into the cache, with all their libraries, libc included.
 *
 * @param {string[]} names
 * @param {string[]} programs Paths within the packages. Each is replaced by a script that runs it
 *   with those libraries, which no other program on the machine must see.
 * @param {string[]} [libraryDirs] Further folders in which the programs have libraries.
 * @returns {Promise<string>} The folder that stands for `/`.
 */
export async function unpackUnstablePackages(names, programs, libraryDirs = []) {
  if (!canUnpackPackages() || !existsSync(KEYRING)) {
    throw new Error("it needs apt and Debian's archive keyring");
  }
  const key = fingerprint(names, programs, libraryDirs, process.arch);
  return cached(`debian-unstable-${key}`, async (root) => {
    await fetchAndUnpack(names, root, `deb [signed-by=${KEYRING}] ${await findMirror()} sid main`);
    const loader = await findLoader(root);
    for (const program of programs) await wrap(root, program, loader, libraryDirs);
  });
}

/** @returns {Promise<string>} The mirror from which this machine gets its own Debian release. */
async function findMirror() {
  if (process.env.DEBIAN_MIRROR) return process.env.DEBIAN_MIRROR;
  const release = (await run('sh', ['-c', '. /etc/os-release; echo "$VERSION_CODENAME"'])).trim();
  const format = ['--format', '$(RELEASE) $(COMPONENT) $(REPO_URI)'];
  const targets = await run('apt-get', ['indextargets', '--no-release-info', ...format]);
  const mirror = targets
    .split('\n')
    .map((line) => line.split(' '))
    .filter(([, component]) => component === 'main')
    .find(([suite = '']) => [release, 'stable', 'testing', 'unstable', 'sid'].includes(suite))?.[2];
  if (mirror && !/ubuntu/i.test(mirror)) return mirror;
  throw new Error("apt has no Debian mirror; set DEBIAN_MIRROR to one's address");
}

/**
 * @param {string} root
 * @returns {Promise<string>} The dynamic loader's path within `root`. The libraries are beside it.
 */
async function findLoader(root) {
  for (const dir of await readdir(join(root, 'usr/lib'))) {
    if (!dir.includes('-linux-')) continue;
    const files = await readdir(join(root, 'usr/lib', dir));
    const loader = files.find((name) => /^ld.*\.so\.\d+$/.test(name));
    if (loader) return join('usr/lib', dir, loader);
  }
  throw new Error('the packages came without a dynamic loader');
}

/**
 * @param {string} root
 * @param {string} program
 * @param {string} loader
 * @param {string[]} libraryDirs
 */
async function wrap(root, program, loader, libraryDirs) {
  const path = await realpath(join(root, program));
  await rename(path, `${path}.bin`);
  const libraries = [dirname(loader), ...libraryDirs].map((dir) => `$root/${dir}`).join(':');
  const script = [
    '#!/bin/sh',
    'self=$(readlink -f "$0")',
    `root="\${self%/*}/${relative(dirname(path), await realpath(root))}"`,
    `exec "$root/${loader}" --library-path "${libraries}" "$self.bin" "$@"`,
  ];
  await writeFile(path, `${script.join('\n')}\n`, { mode: 0o755 });
}
