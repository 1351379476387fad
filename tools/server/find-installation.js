import { currentMariadb, currentMysql } from './sources/debian-unstable.js';
import { distribution } from './sources/distribution.js';
import { machine } from './sources/machine.js';
import { memoryServer } from './sources/memory-server.js';
import { mysql57 } from './sources/mysql-5.7.js';

/**
 * @typedef {'default' | 'mysql' | 'mariadb' | 'mysql-5.7'} Flavour
 *   'mysql' and 'mariadb' are the current long-term releases. 'default' is whichever server is
 *   easiest to get on this machine.
 * @typedef {{ name: string, find(): Promise<import('./installation.js').Installation> }} Source
 *   `find` rejects with the reason why the source has no server.
 */

const WHAT_TO_INSTALL = `Install MariaDB or MySQL, so that mariadbd or mysqld is on the PATH:
  Debian, Ubuntu   sudo apt-get install mariadb-server
  Fedora           sudo dnf install mariadb-server
  macOS            brew install mariadb
  Windows          winget install MariaDB.Server
Or use a server that is already running, such as the one from "docker compose up":
set DATABASE_URL for the sample app, or TEST_MYSQL_URL (a disposable server) for the tests.`;

/**
 * @param {Flavour} flavour
 * @returns {Source[]} In order of preference.
 */
export function sourcesOf(flavour) {
  if (flavour === 'default') return [machine, distribution, memoryServer];
  if (flavour === 'mysql') return [currentMysql];
  if (flavour === 'mariadb') return [currentMariadb];
  if (flavour === 'mysql-5.7') return [mysql57];
  throw new Error(
    `Unknown server flavour "${String(flavour)}": use "mysql", "mariadb", "mysql-5.7" or "default".`,
  );
}

/**
 * The server of the first source that has one.
 * @param {Source[]} sources
 * @returns {Promise<import('./installation.js').Installation>}
 */
export async function findInstallation(sources) {
  const reasons = [];
  for (const source of sources) {
    try {
      return await source.find();
    } catch (error) {
      reasons.push(`- ${source.name}: ${error instanceof Error ? error.message : String(error)}`);
    }
  }
  throw new Error(`Found no database server to run.\n${reasons.join('\n')}\n\n${WHAT_TO_INSTALL}`);
}
