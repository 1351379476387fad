// Installs the last commit outside the checkout, as a user would, and runs apps on it.
// Usage: node test/system/install/main.js [--keep] [words that a check's name must contain]
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { ensureDependencies, projectRoot } from '../../../scripts/ensure-dependencies.js';
import { progress, run } from '../../../tools/server/commands.js';
import { checkContents, lintTarball, pack } from './tarball.js';

const AT_ONCE = 2;
const APPS = /** @type {const} */ ([
  { stack: 'nest-11', age: 'newest', from: 'git' },
  { stack: 'nest-12', age: 'oldest', from: 'git' },
  { stack: 'nest-11', age: 'oldest', from: 'tarball' },
  { stack: 'nest-12', age: 'newest', from: 'tarball' },
]);

const { values, positionals } = parseArgs({
  options: { keep: { type: 'boolean' } },
  allowPositionals: true,
});

ensureDependencies();
const { checkApp, checkWithoutOptionalPeers } = await import('./apps.js');
const { startServer } = await import('../../../tools/server/index.js');

// The apps must find neither the developer's database nor this project's folder.
for (const name of Object.keys(process.env)) {
  if (/^(DATABASE_|npm_config_(local_)?prefix$)/.test(name)) delete process.env[name];
}

const temp = realpathSync(mkdtempSync(join(tmpdir(), 'steady-install-')));
process.on('exit', () => values.keep || rmSync(temp, { recursive: true, force: true }));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

progress(`Packing the last commit in ${temp}`);
const clone = join(temp, 'clone');
await run('git', ['clone', '--quiet', projectRoot, clone]);
const commit = (await run('git', ['rev-parse', 'HEAD'], { cwd: clone })).trim();
const [tarball, server] = await Promise.all([pack(clone), startServer()]);
const sources = { tarball: tarball.path, git: `git+${pathToFileURL(clone).href}#${commit}` };

/** @type {{ name: string, check: (dir: string) => Promise<string | void> }[]} */
const checks = [
  ...APPS.map(({ stack, age, from }) => ({
    name: `${stack}, ${age} peers, from ${from}`,
    check: (/** @type {string} */ dir) =>
      checkApp({ dir, clone, stack, age, source: sources[from], serverUrl: server.url }),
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
