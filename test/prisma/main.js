// Usage: npm run test:prisma -- [--server=mysql|mariadb] [vitest arguments]
// Without arguments it runs the tests on MySQL 9.7 and MariaDB 11.8, and then the install check.
import { execFileSync } from 'node:child_process';
import { projectRoot } from '../../scripts/ensure-dependencies.js';
import { takeServerFlag } from '../../tools/server/server-flag.js';
import { preparePrisma } from './prepare.js';

const isFullRun = process.argv.length === 2;
const chosen = takeServerFlag(process.argv);
const node = (...args) =>
  execFileSync(process.execPath, args, { cwd: projectRoot, stdio: 'inherit' });

await preparePrisma();
for (const server of chosen ? [chosen] : ['mysql', 'mariadb']) {
  const config = ['--config', 'test/prisma/vitest.config.ts'];
  node('scripts/test.js', `--server=${server}`, ...config, ...process.argv.slice(2));
}
if (isFullRun) node('test/prisma/install.js');
