import { mkdir, readdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { progress, run } from './commands.js';

/**
 * Lets apt fetch packages and their missing dependencies, and unpacks them into `root`. Needs no
 * root rights and installs nothing.
 * @param {string[]} names Package names, or apt's anchored regular expressions.
 * @param {string} root Stands for `/`.
 * @param {string} [source] A line of sources.list to use in place of the machine's. Every
 *   dependency is then fetched, since the machine's own are of another release.
 * @returns {Promise<void>}
 */
export async function fetchAndUnpack(names, root, source) {
  const dir = join(root, 'apt');
  const archives = await download(names, dir, source);
  progress(`Unpacking ${archives.length} packages`);
  for (const archive of archives) await run('dpkg-deb', ['-x', archive, root]);
  await rm(dir, { recursive: true });
}

/**
 * @param {string[]} names
 * @param {string} dir Takes the place of apt's system folders.
 * @param {string | undefined} source
 * @returns {Promise<string[]>} The downloaded archives.
 */
async function download(names, dir, source) {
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
    ...(source ? await useOnly(source, dir) : []),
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
 * @param {string} source
 * @param {string} dir
 * @returns {Promise<string[]>} The options under which apt sees one source, and nothing installed.
 */
async function useOnly(source, dir) {
  const [list, status, none] = [join(dir, 'sources.list'), join(dir, 'status'), join(dir, 'none')];
  await Promise.all([writeFile(list, `${source}\n`), writeFile(status, ''), mkdir(none)]);
  return [
    `Dir::Etc::sourcelist=${list}`,
    `Dir::Etc::sourceparts=${none}`,
    `Dir::Etc::preferencesparts=${none}`,
    `Dir::State::status=${status}`,
    'APT::Default-Release=',
  ];
}
