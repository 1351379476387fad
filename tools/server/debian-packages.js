import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fetchAndUnpack } from './apt.js';
import { cached, fingerprint } from './cache.js';
import { findExecutable } from './commands.js';

/** @returns {boolean} Whether this is Debian, Ubuntu or one of their kin. */
export function canUnpackPackages() {
  return existsSync('/etc/debian_version') && findExecutable(['apt-get']) !== undefined;
}

/**
 * Unpacks distribution packages into the cache, with whichever of their dependencies the machine
 * lacks. Needs no root and installs nothing.
 *
 * @example
 * const { root, env } = await unpackPackages(['haproxy']);
 * await supervisor.spawn(`${root}/usr/sbin/haproxy`, ['-f', config], { env });
 *
 * @param {string[]} names Package names, or apt's anchored regular expressions.
 * @returns {Promise<{ root: string, env: { PATH: string, LD_LIBRARY_PATH: string } }>}
 *   `root` stands for `/`; `env` lets the programs under it find each other and their libraries.
 */
export async function unpackPackages(names) {
  if (!canUnpackPackages()) throw new Error('Unpacking packages needs Debian or Ubuntu.');
  const system = [process.arch, readFileSync('/etc/os-release', 'utf8')];
  const root = await cached(`debian-${fingerprint(names, system)}`, (dir) =>
    fetchAndUnpack(names, dir),
  );
  const programs = ['usr/sbin', 'usr/bin', 'sbin', 'bin'].map((dir) => join(root, dir));
  return {
    root,
    env: {
      PATH: searchPath(programs, process.env.PATH),
      LD_LIBRARY_PATH: searchPath(libraryDirs(root), process.env.LD_LIBRARY_PATH),
    },
  };
}

/**
 * @param {string} root
 * @returns {string[]}
 */
function libraryDirs(root) {
  return [join(root, 'usr/lib'), join(root, 'lib')].filter(existsSync).flatMap((dir) => {
    const multiarch = readdirSync(dir).filter((name) => name.includes('-linux-'));
    return [...multiarch.map((name) => join(dir, name)), dir];
  });
}

/**
 * @param {string[]} dirs
 * @param {string | undefined} inherited
 * @returns {string}
 */
function searchPath(dirs, inherited) {
  return [...dirs, inherited].filter(Boolean).join(delimiter);
}
