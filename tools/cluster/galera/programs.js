import { chmod, chown, cp, mkdir, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { unpackPackages } from '../../server/index.js';

const PACKAGES = [
  'mariadb-server',
  'mariadb-server-core',
  'mariadb-client',
  'mariadb-client-core',
  'galera-4',
  'rsync',
  'haproxy',
];

/** `nobody`. Under root, rsync's daemon drops its rights and then cannot write the data folder. */
const OWNER = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : undefined;

/**
 * @typedef {object} Programs
 * @property {string} root Stands for `/`.
 * @property {NodeJS.ProcessEnv} env
 * @property {(name: string) => Promise<string>} makeDir A temporary folder that the programs own.
 * @property {(path: string, args: string[], cwd: string) => Promise<import('../../server/supervisor.js').SupervisedProcess>} spawn
 *   Starts a program under `root`, never as root.
 */

/**
 * Gets MariaDB, Galera, rsync and HAProxy.
 * @param {import('../../server/supervisor.js').Supervisor} supervisor
 * @returns {Promise<Programs>}
 */
export async function preparePrograms(supervisor) {
  const unpacked = await unpackPackages(PACKAGES);
  let { root } = unpacked;
  if (OWNER) await chmod(supervisor.dir, 0o711);
  // MariaDB's shell scripts split paths at spaces.
  if (/\s/.test(root) || (OWNER && !(await isOpenToAll(root)))) {
    root = join(supervisor.dir, 'programs');
    await cp(unpacked.root, root, { recursive: true, verbatimSymlinks: true });
  }
  const env = Object.fromEntries(
    Object.entries(unpacked.env).map(([name, dirs]) => [
      name,
      dirs.replaceAll(unpacked.root, root),
    ]),
  );
  return {
    root,
    env,
    async makeDir(name) {
      const dir = join(supervisor.dir, name);
      await mkdir(dir);
      if (OWNER) await chown(dir, OWNER.uid, OWNER.gid);
      return dir;
    },
    spawn: (path, args, cwd) =>
      supervisor.spawn(join(root, path), args, { ...OWNER, cwd, env: { ...env, HOME: cwd } }),
  };
}

/**
 * @param {string} dir
 * @returns {Promise<boolean>} Whether every user can reach it.
 */
async function isOpenToAll(dir) {
  if (((await stat(dir)).mode & 0o001) === 0) return false;
  return dirname(dir) === dir || isOpenToAll(dirname(dir));
}
