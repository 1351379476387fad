import { realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { findExecutable, run } from './commands.js';

/**
 * A server program that is known to run here.
 * @typedef {object} Installation
 * @property {string} binary
 * @property {string} basedir
 * @property {string} version As printed by `--version`.
 * @property {string} [installer] MariaDB's program that creates a data folder; MySQL needs none.
 * @property {NodeJS.ProcessEnv} [env]
 * @property {string[]} [args] What this copy needs to find its own files.
 */

/**
 * @param {string} path A `mariadbd` or `mysqld`.
 * @param {Pick<Partial<Installation>, 'basedir' | 'env' | 'args'>} [layout]
 * @returns {Promise<Installation>}
 */
export async function inspectInstallation(path, layout = {}) {
  const binary = realpathSync(path);
  const basedir = layout.basedir ?? dirname(dirname(binary));
  const version = (await run(binary, ['--no-defaults', '--version'], { env: layout.env })).trim();
  if (!version.includes('MariaDB')) return { ...layout, binary, basedir, version };

  const installer = findExecutable(
    ['mariadb-install-db', 'mysql_install_db'],
    [join(basedir, 'bin'), join(basedir, 'scripts')],
  );
  if (!installer) throw new Error(`${binary} comes without mariadb-install-db.`);
  return { ...layout, binary, basedir, version, installer };
}
