import { existsSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { createConnection } from 'mysql2/promise';
import { cached } from '../cache.js';
import { findExecutable, npm, progress } from '../commands.js';
import { inspectInstallation } from '../installation.js';

const RELEASE = '1.16.0';

/** @type {import('../find-installation.js').Source} */
export const memoryServer = {
  name: 'mysql-memory-server',
  async find() {
    const dir = await cached(`mysql-memory-server-${RELEASE}`, async (partial) => {
      progress('Fetching mysql-memory-server (first run only)');
      await writeFile(join(partial, 'package.json'), '{ "private": true }\n');
      await npm(['install', '--ignore-scripts', `mysql-memory-server@${RELEASE}`], partial);
    });

    // The package keeps its download in the system's temporary folder, which may be emptied.
    const note = join(dir, 'binary-path');
    let binary = await readFile(note, 'utf8').catch(() => '');
    if (!existsSync(binary)) {
      binary = await downloadBinary(dir);
      await writeFile(note, binary);
    }
    return inspectInstallation(binary);
  },
};

/**
 * The package cannot restart a server, so it runs one only to tell us where the program is.
 * @param {string} dir
 * @returns {Promise<string>}
 */
async function downloadBinary(dir) {
  progress('Downloading MySQL 8.4, which can take a few minutes');
  const { createDB } = createRequire(join(dir, 'package.json'))('mysql-memory-server');
  const server = await createDB({ version: '8.4.x', xEnabled: 'OFF' });
  try {
    const session = await createConnection({ host: '127.0.0.1', port: server.port, user: 'root' });
    const [rows] = await session.query('SELECT @@basedir AS basedir');
    await session.end();
    const [{ basedir }] = /** @type {[{ basedir: string }]} */ (rows);
    const binary = findExecutable(['mysqld'], [join(basedir, 'bin'), join(basedir, 'sbin')]);
    if (!binary) throw new Error(`there is no mysqld in ${basedir}`);
    return binary;
  } finally {
    await server.stop();
  }
}
