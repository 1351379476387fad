import { constants, existsSync } from 'node:fs';
import { cp, mkdir, mkdtemp, readdir, rename, rm, symlink } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { cached, fingerprint } from './cache.js';
import { lastLines, progress } from './commands.js';
import { startSupervisor } from './supervisor.js';

/** @typedef {import('./installation.js').Installation} Installation */

/** What creating and running must agree on. Small, so that a copy is quick and many servers fit. */
export const STORAGE_ARGS = [
  '--innodb-buffer-pool-size=64M',
  '--loose-innodb-log-file-size=16M',
  '--loose-innodb-redo-log-capacity=16M',
  // Commits then survive a killed server, though not a power cut.
  '--innodb-flush-log-at-trx-commit=2',
  '--sync-binlog=0',
  '--loose-innodb-use-native-aio=0',
  // The server refuses to run as root unless told to.
  ...(process.getuid?.() === 0 ? ['--user=root'] : []),
];

/**
 * Makes `dataDir` a data folder, unless it is one already, by copying a cached template.
 * @param {Installation} installation
 * @param {string} dataDir
 * @returns {Promise<void>}
 */
export async function prepareDataDir(installation, dataDir) {
  if (existsSync(join(dataDir, 'mysql'))) return;
  if (existsSync(dataDir) && (await readdir(dataDir)).length > 0) {
    throw new Error(`${dataDir} is neither empty nor a server's data folder.`);
  }
  // Per user, because the server keeps its files private.
  const key = fingerprint(installation.version, STORAGE_ARGS, process.getuid?.());
  const template = await cached(`template-${key}`, (dir) => initialise(installation, dir));

  // By rename, so that an interrupted copy is never taken for a data folder.
  await mkdir(dirname(dataDir), { recursive: true });
  const partial = await mkdtemp(`${dataDir}.partial-`);
  try {
    await cp(template, partial, { recursive: true, mode: constants.COPYFILE_FICLONE });
    await rename(partial, dataDir);
  } finally {
    await rm(partial, { recursive: true, force: true });
  }
}

/**
 * @param {Installation} installation
 * @param {string} template
 */
async function initialise(installation, template) {
  progress('Creating the system tables (first run only)');
  const supervisor = await startSupervisor();
  try {
    const dataDir = join(supervisor.dir, 'data');
    const [command, args] = await initialiser(installation, supervisor.dir, dataDir);
    const child = await supervisor.spawn(command, args, { env: installation.env });
    if ((await child.exited) !== 0) {
      throw new Error(`Could not create the system tables:\n${lastLines(child.output())}`);
    }
    // auto.cnf holds MySQL's server UUID, which copies must not share.
    await cp(dataDir, template, { recursive: true, filter: (path) => !path.endsWith('auto.cnf') });
  } finally {
    await supervisor.close();
  }
}

/**
 * @param {Installation} installation
 * @param {string} scratch
 * @param {string} dataDir
 * @returns {Promise<[command: string, args: string[]]>}
 */
async function initialiser({ binary, basedir, installer, args = [] }, scratch, dataDir) {
  const common = ['--no-defaults', `--datadir=${dataDir}`, `--tmpdir=${scratch}`];
  if (!installer) {
    const own = [`--basedir=${basedir}`, '--initialize-insecure'];
    return [binary, [...common, ...own, ...STORAGE_ARGS, ...args]];
  }
  if (process.platform === 'win32') return [installer, [`--datadir=${dataDir}`]];

  // The installer is a shell script that splits paths at spaces; the link has none.
  const base = join(scratch, 'base');
  await symlink(basedir, base);
  const own = [
    `--basedir=${base}`,
    '--auth-root-authentication-method=normal',
    '--skip-test-db',
    '--force',
  ];
  // Given --user, it would also change the owner of files in the installation.
  const storage = STORAGE_ARGS.filter((arg) => !arg.startsWith('--user'));
  return [join(base, relative(basedir, installer)), [...common, ...own, ...storage]];
}
