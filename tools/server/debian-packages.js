import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { mkdir, readdir, rm, writeFile } from 'node:fs/promises';
import { delimiter, join } from 'node:path';
import { cached, fingerprint } from './cache.js';
import { findExecutable, progress, run } from './commands.js';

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
  const root = await cached(`debian-${fingerprint(names, system)}`, async (dir) => {
    const aptDir = join(dir, 'apt');
    const archives = await download(names, aptDir);
    progress(`Unpacking ${archives.length} packages`);
    for (const archive of archives) await run('dpkg-deb', ['-x', archive, dir]);
    await rm(aptDir, { recursive: true });
  });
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
 * Lets apt work out the missing dependencies, whose names differ by release, and fetch them.
 * @param {string[]} names
 * @param {string} dir Takes the place of apt's system folders.
 * @returns {Promise<string[]>} The downloaded archives.
 */
async function download(names, dir) {
  const lists = join(dir, 'lists');
  const archives = join(dir, 'archives');
  for (const path of [lists, archives]) await mkdir(join(path, 'partial'), { recursive: true });

  // The machine's update hooks act on the system's folders, which are not ours to touch.
  const config = join(dir, 'apt.conf');
  const hooks = ['Pre-Invoke', 'Post-Invoke', 'Post-Invoke-Success'];
  await writeFile(config, hooks.map((hook) => `#clear APT::Update::${hook};\n`).join(''));
  const options = [
    `Dir::State::lists=${lists}`,
    `Dir::Cache=${dir}`,
    `Dir::Cache::archives=${archives}`,
    'Debug::NoLocking=1',
    'Acquire::Languages=none',
    'Acquire::Retries=3',
  ];
  const apt = ['-c', config, ...options.flatMap((option) => ['-o', option])];

  progress('Reading the package lists (first run only)');
  // One broken third-party source fails the update, though the lists we need have arrived.
  const updateFailure = await run('apt-get', [...apt, 'update']).then(
    () => undefined,
    (error) => error,
  );
  progress(`Downloading ${names.join(', ')}`);
  const fetch = ['install', '--download-only', '--reinstall', '--no-install-recommends', '--yes'];
  await run('apt-get', [...apt, ...fetch, '--', ...names]).catch((error) => {
    throw updateFailure ?? error;
  });
  const files = await readdir(archives);
  return files.filter((file) => file.endsWith('.deb')).map((file) => join(archives, file));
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
