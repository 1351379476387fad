import { join } from 'node:path';
import { unpackPackages } from '../debian-packages.js';
import { inspectInstallation } from '../installation.js';

/** @type {import('../find-installation.js').Source} */
export const distribution = {
  name: "the distribution's packages",
  async find() {
    const { root, env } = await unpackPackages(['mariadb-server-core', 'mariadb-client-core']);
    return inspectInstallation(join(root, 'usr/sbin/mariadbd'), { env });
  },
};
