import { deepEqual, equal, match, ok } from 'node:assert/strict';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { entryPoints } from '../../../scripts/checks/entry-points.js';
import { run } from '../../../tools/server/commands.js';
import { bundle, BUNDLERS } from './bundles.js';
import { codeBlocks } from './code-blocks.js';
import { execute, newDatabase } from './databases.js';
import { compareTypeOrmApps, writeMovedApp } from './typeorm-move.js';
import { dependenciesOf } from './versions.js';

/** The only entry points that may need an optional peer. */
const NEEDS = new Map([
  ['nestjs-steady-mysql/opentelemetry', '@opentelemetry/api'],
  ['nestjs-steady-mysql/prometheus', 'prom-client'],
  ['nestjs-steady-mysql/typeorm', '@nestjs/typeorm'],
]);

const QUERY_LAYERS = ['drizzle-orm', 'knex'];
const SHOWN = ['node', '@nestjs/core', 'kysely', 'mysql2', 'typeorm', 'typescript'];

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
 * @param {boolean} app.bundled Also bundles the app, and runs the bundles.
 * @param {string} app.serverUrl
 * @returns {Promise<string>} The versions that ran.
 */
export async function checkApp({ dir, clone, source, stack, age, bundled, serverUrl }) {
  writeApp(dir, clone, stack, {
    ...dependenciesOf(manifestIn(clone), stack, age),
    ...(bundled && BUNDLERS),
  });
  await run('npm', ['install', source], { cwd: dir });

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
  await inApp('node', ['dist/main.js'], (await newDatabase(serverUrl)).env);
  await inApp('node', ['dist/typeorm-outbox.js'], (await newDatabase(serverUrl)).env);
  await compareTypeOrmApps(inApp, serverUrl);
  const { env } = await newDatabase(serverUrl);
  await inApp('npm', ['test'], env);
  if (stack === 'nest-11') {
    // Jest has just passed with this Kysely, so it is the one that the README must name.
    const kysely = `kysely@${versionOf('kysely').replace(/\.\d+$/, '')}`;
    const line = `npm install nestjs-steady-mysql ${kysely} mysql2`;
    ok(readFileSync(join(clone, 'README.md'), 'utf8').includes(line), `The README lacks: ${line}`);
  }
  equal(JSON.parse(await inApp('nestjs-steady-mysql', ['doctor', '--json'], env)).ok, true);

  const readme = await newDatabase(serverUrl);
  await execute(readme.rootUrl, readmeExample(clone, 'sql'));
  const [payer = NaN, payee = NaN] = await balances(readme.rootUrl);
  await inApp('node', ['dist/readme-transfer.js'], readme.env);
  deepEqual(await balances(readme.rootUrl), [payer - 250, payee + 250]);

  for (const file of bundled ? await bundle(dir, inApp) : []) {
    const database = await newDatabase(serverUrl);
    await inApp('node', [file], database.env);
    deepEqual(await balances(database.rootUrl), [70, 130], file);
  }
  return SHOWN.map((name) => `${name} ${versionOf(name)}`).join(', ');
}

/**
 * Loads each entry point, both ways, where npm has installed only the peers that are required.
 * No ORM is there, so an entry point that loaded one would fail.
 * @param {{ dir: string, clone: string, source: string }} app
 */
export async function checkWithoutOptionalPeers({ dir, clone, source }) {
  mkdirSync(dir);
  writeFileSync(join(dir, 'package.json'), '{}');
  await run('npm', ['install', source], { cwd: dir });
  const optional = Object.keys(manifestIn(clone).peerDependenciesMeta);
  deepEqual(
    [...optional, ...QUERY_LAYERS].filter((name) => existsSync(join(dir, 'node_modules', name))),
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
 * @param {Record<string, string>} dependencies
 */
function writeApp(dir, clone, stack, dependencies) {
  cpSync(join(clone, 'test/system/install/app'), dir, { recursive: true });
  cpSync(join(clone, 'test/system/install/stacks', stack), dir, { recursive: true });
  const manifest = manifestIn(dir);
  // Each stack names the TypeORM that goes with it.
  manifest.dependencies = Object.fromEntries(
    Object.entries(dependencies).filter(([name]) => !(name in manifest.devDependencies)),
  );
  writeFileSync(join(dir, 'package.json'), JSON.stringify(manifest));
  writeFileSync(join(dir, 'src/readme.ts'), readmeExample(clone, 'ts'));
  writeMovedApp(dir);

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

/**
 * The README's first code block in a language.
 * @param {string} clone
 * @param {string} lang
 */
function readmeExample(clone, lang) {
  const block = codeBlocks(join(clone, 'README.md')).find((each) => each.lang === lang);
  ok(block, `The README has no ${lang} block.`);
  return block.code;
}

/** @param {string} url */
async function balances(url) {
  const rows = await execute(url, 'select cents from account order by id');
  return /** @type {{ cents: number }[]} */ (rows).map((row) => row.cents);
}
