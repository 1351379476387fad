import { join } from 'node:path';
import { unpackUnstablePackages } from '../debian-unstable.js';
import { inspectInstallation } from '../installation.js';

/** @type {import('../find-installation.js').Source} */
export const currentMysql = {
  name: "Debian unstable's MySQL",
  async find() {
    const root = await unpackUnstablePackages(['mysql-server-core'], ['usr/sbin/mysqld']);
    const args = [`--plugin-dir=${join(root, 'usr/lib/mysql/plugin')}`];
    return inspectInstallation(join(root, 'usr/sbin/mysqld'), { args });
  },
};

/** @type {import('../find-installation.js').Source} */
export const currentMariadb = {
  name: "Debian unstable's MariaDB",
  async find() {
    const root = await unpackUnstablePackages(
      ['mariadb-server-core', 'mariadb-client-core'],
      ['usr/sbin/mariadbd', 'usr/bin/my_print_defaults', 'usr/bin/resolveip', 'usr/bin/mariadb'],
    );
    return inspectInstallation(join(root, 'usr/sbin/mariadbd'));
  },
};
