// Installs the last commit outside the checkout, as a user would, and runs apps on it.
// Usage: node test/system/install/main.js [--keep] [words that a check's name must contain]
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { ensureDependencies, projectRoot } from '../../../scripts/ensure-dependencies.js';
import { pathDirs, progress, run } from '../../../tools/server/commands.js';
import { checkContents, lintTarball, pack } from './tarball.js';

const AT_ONCE = 2;
const APPS = /** @type {const} */ ([
  { stack: 'nest-11', age: 'newest', from: 'git', bundled: false },
  { stack: 'nest-12', age: 'oldest', from: 'git', bundled: false },
  { stack: 'nest-11', age: 'oldest', from: 'tarball', bundled: true },
  { stack: 'nest-12', age: 'newest', from: 'tarball', bundled: false },
]);

const { values, positionals } = parseArgs({
  options: { keep: { type: 'boolean' } },
  allowPositionals: true,
});

ensureDependencies();
const { checkApp, checkWithoutOptionalPeers } = await import('./apps.js');
const { checkGettingStarted } = await import('./getting-started.js');
const { startServer } = await import('../../../tools/server/index.js');

// The apps must find neither the developer's database nor this project's folder.
for (const name of Object.keys(process.env)) {
  if (/^(DATABASE_|npm_config_(local_)?prefix$)/.test(name)) delete process.env[name];
}
process.env.PATH = pathDirs()
  .filter((dir) => !dir.endsWith(join('node_modules', '.bin')))
  .join(delimiter);
// Set here, so that they also reach the installs in the guide's commands.
Object.assign(process.env, {
  npm_config_loglevel: 'error',
  npm_config_include: 'dev',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_prefer_offline: 'true',
});

const temp = realpathSync(mkdtempSync(join(tmpdir(), 'steady-install-')));
process.on('exit', () => values.keep || rmSync(temp, { recursive: true, force: true }));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

progress(`Packing the last commit in ${temp}`);
const clone = join(temp, 'clone');
await run('git', ['clone', '--quiet', projectRoot, clone]);
const commit = (await run('git', ['rev-parse', 'HEAD'], { cwd: clone })).trim();
const [tarball, server] = await Promise.all([pack(clone), startServer({ flavour: 'mysql' })]);
const sources = { tarball: tarball.path, git: `git+${pathToFileURL(clone).href}#${commit}` };

/** @type {{ name: string, check: (dir: string) => Promise<string | void> }[]} */
const checks = [
  {
    name: 'getting started',
    check: (dir) =>
      checkGettingStarted({ dir, clone, source: tarball.path, serverUrl: server.url }),
  },
  ...APPS.map(({ stack, age, from, bundled }) => ({
    name: `${stack}, ${age} peers, from ${from}${bundled ? ', bundled' : ''}`,
    check: (/** @type {string} */ dir) =>
      checkApp({ dir, clone, stack, age, bundled, source: sources[from], serverUrl: server.url }),
  })),
  {
    name: 'without optional peers',
    check: (dir) => checkWithoutOptionalPeers({ dir, clone, source: tarball.path }),
  },
  { name: 'package contents', check: async () => checkContents(tarball.files) },
  { name: 'package lint', check: () => lintTarball(tarball.path) },
];
const queue = checks.filter(({ name }) => positionals.every((word) => name.includes(word)));
if (queue.length === 0) throw new Error(`No check's name contains: ${positionals.join(' ')}`);

async function work() {
  for (let next; (next = queue.shift());) {
    try {
      const detail = await next.check(join(temp, next.name.replace(/\W+/g, '-')));
      console.log(`ok    ${next.name}${detail ? ` (${detail})` : ''}`);
    } catch (error) {
      console.log(`FAIL  ${next.name}\n${/** @type {Error} */ (error).message}\n`);
      process.exitCode = 1;
    }
  }
}
await Promise.all(Array.from({ length: AT_ONCE }, work));
await server.stop();
