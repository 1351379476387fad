// Usage: node scripts/test.js [--server=mysql|mariadb|mysql-5.7] [vitest arguments]
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { takeServerFlag } from '../tools/server/server-flag.js';
import { ensureDependencies, projectRoot } from './ensure-dependencies.js';

const flavour = takeServerFlag(process.argv);
if (flavour) {
  process.env.TEST_SERVER_FLAVOUR = flavour;
  delete process.env.TEST_MYSQL_URL;
}
ensureDependencies();

// Vitest runs in this process, so signals and the exit code need no passing on.
const vitest = join(projectRoot, 'node_modules/vitest/vitest.mjs');
process.chdir(projectRoot);
process.argv.splice(1, 1, vitest, 'run');
await import(pathToFileURL(vitest).href);
