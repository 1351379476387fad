import { deepEqual, equal, match } from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { createConnection } from 'mysql2/promise';
import { entryPoints } from '../../../scripts/checks/entry-points.js';
import { run } from '../../../tools/server/commands.js';
import { dependenciesOf } from './versions.js';

/** The only entry points that may need an optional peer. */
const NEEDS = new Map([
  ['nestjs-steady-mysql/opentelemetry', '@opentelemetry/api'],
  ['nestjs-steady-mysql/prometheus', 'prom-client'],
]);

const INSTALL = ['install', '--include=dev', '--no-audit', '--no-fund', '--prefer-offline'];
const SHOWN = ['node', '@nestjs/core', 'kysely', 'mysql2', 'typescript'];

/** @param {string} dir */
const manifestIn = (dir) => JSON.parse(readFileSync(join(dir, 'package.json'), 'utf8'));

/**
 * Installs the package in a new app, then type-checks, builds, starts and tests that app.
 * @param {object} app
 * @param {string} app.dir
 * @param {string} app.clone
 * @param {string} app.source What is given to `npm install`.
 * @param {import('./versions.js').Stack} app.stack
 * @param {import('./versions.js').Age} app.age
 * @param {string} app.serverUrl
 * @returns {Promise<string>} The versions that ran.
 */
export async function checkApp({ dir, clone, source, stack, age, serverUrl }) {
  writeApp(dir, clone, stack, age);
  await run('npm', [...INSTALL, source], { cwd: dir });

  const PATH = join(dir, 'node_modules/.bin') + delimiter + process.env.PATH;
  /** @type {(command: string, args: string[], env?: NodeJS.ProcessEnv) => Promise<string>} */
  const inApp = (command, args, env) =>
    run(command, args, { cwd: dir, env: { PATH, NO_COLOR: '1', ...env } });
  /** @param {string} name */
  const versionOf = (name) => manifestIn(join(dir, 'node_modules', name)).version;
  equal((await inApp('node', ['--version'])).trim(), `v${versionOf('node')}`);

  for (const config of readdirSync(dir).filter((file) => file.startsWith('tsconfig'))) {
    await inApp('node', [join(clone, 'test/system/install/typecheck.js'), config]);
  }
  await inApp('tsc', ['--noCheck']);
  await inApp('node', ['dist/entry-points.js']);
  await inApp('node', ['dist/main.js'], await newDatabase(serverUrl));
  const env = await newDatabase(serverUrl);
  await inApp('npm', ['test'], env);
  equal(JSON.parse(await inApp('nestjs-steady-mysql', ['doctor', '--json'], env)).ok, true);
  return SHOWN.map((name) => `${name} ${versionOf(name)}`).join(', ');
}

/**
 * Loads each entry point, both ways, where npm has installed only the peers that are required.
 * @param {{ dir: string, clone: string, source: string }} app
 */
export async function checkWithoutOptionalPeers({ dir, clone, source }) {
  mkdirSync(dir);
  writeFileSync(join(dir, 'package.json'), '{}');
  await run('npm', [...INSTALL, source], { cwd: dir });
  const optional = Object.keys(manifestIn(clone).peerDependenciesMeta);
  deepEqual(
    optional.filter((name) => existsSync(join(dir, 'node_modules', name))),
    [],
  );

  const names = entryPoints(clone).map((entry) => entry.specifier);
  for (const load of ['import', 'require']) {
    const script = `for (const name of ${JSON.stringify(names)})
      Promise.resolve().then(() => ${load}(name)).then(() => 'loaded', (error) => error.message)
        .then((outcome) => console.log(JSON.stringify([name, outcome])))`;
    const lines = (await run(process.execPath, ['-e', script], { cwd: dir })).trim().split('\n');
    const outcomes = new Map(lines.map((line) => JSON.parse(line)));
    for (const name of names) {
      const peer = NEEDS.get(name);
      const expected = peer ? new RegExp(`^Cannot find \\w+ '${peer}'`) : /^loaded$/;
      match(outcomes.get(name), expected, `${load} of ${name}: ${outcomes.get(name)}`);
    }
  }
}

/**
 * @param {string} dir
 * @param {string} clone
 * @param {import('./versions.js').Stack} stack
 * @param {import('./versions.js').Age} age
 */
function writeApp(dir, clone, stack, age) {
  cpSync(join(clone, 'test/system/install/app'), dir, { recursive: true });
  cpSync(join(clone, 'test/system/install/stacks', stack), dir, { recursive: true });
  const manifest = manifestIn(dir);
  manifest.dependencies = dependenciesOf(manifestIn(clone), stack, age);
  writeFileSync(join(dir, 'package.json'), JSON.stringify(manifest));

  const imports = entryPoints(clone).map(
    ({ specifier }, index) => `export * as entry${index} from '${specifier}';\n`,
  );
  writeFileSync(join(dir, 'src/entry-points.ts'), imports.join(''));

  if (manifest.type === 'module') return;
  // A CommonJS app imports its own files without an extension, which is all that Jest finds.
  for (const file of readdirSync(join(dir, 'src')).filter((name) => name.endsWith('.ts'))) {
    const path = join(dir, 'src', file);
    writeFileSync(path, readFileSync(path, 'utf8').replaceAll(".js';", "';"));
  }
}

/** @param {string} serverUrl */
async function newDatabase(serverUrl) {
  const name = `bank_${randomBytes(6).toString('hex')}`;
  const connection = await createConnection(serverUrl);
  await connection.query(`create database ${name}`);
  await connection.end();
  return { DATABASE_URL: `${serverUrl}/${name}` };
}
