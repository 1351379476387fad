import { findExecutable, pathDirs } from '../commands.js';
import { inspectInstallation } from '../installation.js';

// Where servers are installed, though an ordinary user's PATH leaves them out.
const SERVER_DIRS = ['/usr/sbin', '/usr/local/sbin', '/usr/libexec', '/usr/local/mysql/bin'];

/** @type {import('../find-installation.js').Source} */
export const machine = {
  name: 'this machine',
  async find() {
    const names = ['mariadbd', 'mysqld'];
    const binary = findExecutable(names, pathDirs()) ?? findExecutable(names, SERVER_DIRS);
    if (!binary) throw new Error('no mariadbd or mysqld is installed');
    return inspectInstallation(binary);
  },
};
