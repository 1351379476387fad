import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { migrationLockName } from '../../../lib/dialect/adapter.js';
import { prepareDatabase } from '../../support/harness.js';
import { documented, root } from './documented.js';
import { notesIn } from './support.js';

// Inside the repository, so that the project finds the installed tools and peers.
let project: string;

function write(path: string, text: string) {
  mkdirSync(dirname(join(project, path)), { recursive: true });
  writeFileSync(join(project, path), text);
}

function run(command: string, args: string[], url?: string) {
  // CI keeps kysely-ctl from asking the registry for newer versions.
  const PATH = [join(root, 'node_modules/.bin'), process.env.PATH].join(delimiter);
  const env = { PATH, HOME: process.env.HOME, CI: '1', DATABASE_URL: url };
  return promisify(execFile)(command, args, { cwd: project, env });
}

function runScript(name: string, url?: string, ...more: string[]) {
  const [command, ...args] = JSON.parse(documented('db:types')).scripts[name].split(' ');
  return run(command, [...args, ...more], url);
}

beforeAll(async () => {
  mkdirSync(join(root, '.cache'), { recursive: true });
  project = mkdtempSync(join(root, '.cache', 'migration-tools-'));
  const installed = 'node_modules/nestjs-steady-mysql';
  write('package.json', '{ "type": "module" }');
  // kysely-ctl follows the nearest tsconfig's paths, and the repository's lead to the sources.
  write('tsconfig.json', '{}');
  write(`${installed}/package.json`, readFileSync(join(root, 'package.json'), 'utf8'));
  write(`${installed}/dist/cjs/package.json`, '{ "type": "commonjs" }');
  for (const format of ['esm', 'cjs']) {
    await run(process.execPath, [
      join(root, 'node_modules/typescript/bin/tsc'),
      '-p',
      join(root, `lib/tsconfig.${format}.json`),
      '--noCheck',
      '--declaration',
      'false',
      '--outDir',
      `${installed}/dist/${format}`,
    ]);
  }
});

afterAll(() => rmSync(project, { recursive: true, force: true }));

describe('the built package', { timeout: 120_000 }, () => {
  it('serves kysely-ctl and kysely-codegen, set up as documented', async () => {
    const { database, proxy, url } = await prepareDatabase();
    await database.admin('drop table account');
    await database.admin('create table steady_commit_markers (id int)');
    write('kysely.config.ts', documented('// kysely.config.ts'));
    write('generate-types.mjs', documented('// generate-types.mjs'));

    await runScript('db:create', undefined, 'account');
    const files = readdirSync(join(project, 'src/migrations'));
    expect(files).toEqual([expect.stringMatching(/^\d+_account\.ts$/)]);
    write(`src/migrations/${files[0]}`, documented('0001-account.ts'));

    // No server builds an index instantly, so this needs the helper to know the dialect's errors.
    write(
      'src/migrations/9_index.ts',
      `import { onlineDdl } from 'nestjs-steady-mysql/migrations';
      export const up = (db) => onlineDdl(db, 'alter table account add index (cents)');
      export const down = async () => {};`,
    );

    write('.env', `DATABASE_URL=${url}\n`);
    await runScript('db:up');
    expect(proxy.commands.map((sent) => sent.sql)).toContain(
      `select get_lock('${migrationLockName(database.name)}', 0)`,
    );

    await runScript('db:types');
    const types = readFileSync(join(project, 'src/schema.ts'), 'utf8');
    expect(types).toMatch(/interface Account \{\s+cents: number;\s+id: Generated<number>;/);
    expect(types).toMatch(/interface DB \{\s+account: Account;\s+note: Note;\s+\}/);

    rmSync(join(project, '.env'));
    await runScript('db:types', url);
    await runScript('db:down', url);
    expect(await database.admin('select name from kysely_migration')).toEqual([
      { name: files[0]!.replace('.ts', '') },
    ]);
  });

  it.each([
    ['mjs', (name: string) => `await import('${name}')`],
    ['cjs', (name: string) => `require('${name}')`],
  ])('loads a folder of either format from app.%s', async (extension, load) => {
    const { database, url } = await prepareDatabase();
    const folder = 'odd #1 100%';
    const up = (text: string) =>
      `(db) => db.insertInto('note').values({ text: '${text}' }).execute()`;
    write(`${folder}/1.mjs`, `export const up = ${up('module')};`);
    write(`${folder}/2.cjs`, `exports.up = ${up('commonjs')};`);
    write(
      `app.${extension}`,
      `(async () => {
        const { NestFactory } = ${load('@nestjs/core')};
        const { DatabaseModule } = ${load('nestjs-steady-mysql')};
        const migrations = { folder: '${folder}', runOnStart: true };
        const root = DatabaseModule.forRoot({ url: process.env.DATABASE_URL, migrations });
        await (await NestFactory.createApplicationContext(root)).close();
      })();`,
    );
    await run(process.execPath, [`app.${extension}`], url);
    expect(await notesIn(database)).toEqual(['module', 'commonjs']);
  });
});
