import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { bundleBuild } from '../../scripts/bundle.js';
import { entryPoints } from '../../scripts/checks/entry-points.js';
import { projectRoot } from '../../scripts/ensure-dependencies.js';
import { createTestDatabase, type TestDatabase } from '../support/database.js';

/** Nest's tokens and the errors are known by their classes' names, which a bundler may change. */
const LIST_EXPORTS = `
  for (const specifier of ${JSON.stringify(entryPoints().map(({ specifier }) => specifier))}) {
    for (const [name, value] of Object.entries(await load(specifier))) {
      console.log(specifier, name, typeof value, value.name);
    }
  }`;

const withApp = (work: string, options = '{}') => `
  import { NestFactory } from '@nestjs/core';
  import { sql } from 'kysely';

  const { Database, DatabaseModule } = await load('nestjs-steady-mysql');
  const module = DatabaseModule.forRoot({ url: process.env.DATABASE_URL, ...${options} });
  const app = await NestFactory.createApplicationContext(module);
  const db = app.get(Database);
  ${work}
  await app.close();`;

const LOADERS = {
  esm: 'const load = (name) => import(name);',
  cjs: "const load = (await import('node:module')).createRequire(import.meta.url);",
};

describe.each(['esm', 'cjs'] as const)('the bundled %s build', (format) => {
  let dir: string;
  let database: TestDatabase;
  let exportsBefore: string;

  async function node(...args: string[]): Promise<string> {
    const env = { DATABASE_URL: database.url, NO_COLOR: '1' };
    return (await promisify(execFile)(process.execPath, args, { cwd: dir, env })).stdout;
  }

  function run(program: string): Promise<string> {
    writeFileSync(join(dir, 'app.js'), LOADERS[format] + program);
    return node('app.js');
  }

  beforeAll(async () => {
    database = await createTestDatabase();
    // Inside the project, so that it finds the dependencies.
    mkdirSync(join(projectRoot, '.cache'), { recursive: true });
    dir = mkdtempSync(join(projectRoot, '.cache/bundle-'));
    cpSync(join(projectRoot, 'package.json'), join(dir, 'package.json'));
    const tsc = join(projectRoot, 'node_modules/typescript/bin/tsc');
    const project = join(projectRoot, `lib/tsconfig.${format}.json`);
    const output = ['--outDir', `dist/${format}`, '--declaration', 'false'];
    await node(tsc, '-p', project, '--noCheck', ...output);
    if (format === 'cjs') writeFileSync(join(dir, 'dist/cjs/package.json'), '{}');
    exportsBefore = await run(LIST_EXPORTS);
    await bundleBuild(dir, format);
  }, 300_000);
  afterAll(async () => {
    rmSync(dir, { recursive: true });
    await database.drop();
  });

  it('exports the same things under the same names', async () => {
    expect(exportsBefore).toContain('nestjs-steady-mysql Database function Database');
    expect(await run(LIST_EXPORTS)).toBe(exportsBefore);
  });

  it('shares the running transaction between entry points', async () => {
    await database.admin('create table note (id int)');

    await run(
      withApp(`
        const { UnitOfWork } = await load('nestjs-steady-mysql');
        const { mysql2Pool } = await load('nestjs-steady-mysql/mysql2');
        const pool = mysql2Pool(db).promise();
        await pool.query('insert into note values (1)');
        await app.get(UnitOfWork).run(async () => {
          await pool.query('insert into note values (2)');
          throw new Error('Roll back.');
        }).catch(() => {});`),
    );

    expect(await database.admin('select id from note')).toEqual([{ id: 1 }]);
  });

  it("tells its own frames from the app's, outside node_modules too", async () => {
    const work = 'await sql`select sleep(0.05)`.execute(db);';

    const log = await run(withApp(work, '{ logging: { slowQueryMs: 10 } }'));

    expect(log).toMatch(/Slow query .* in \S*app\.js:\d+:\d+: select sleep/);
  });

  it('loads migrations from a folder', async () => {
    mkdirSync(join(dir, 'migrations'));
    writeFileSync(
      join(dir, 'migrations/1-first.js'),
      "export const up = (db) => db.schema.createTable('first').addColumn('id', 'integer').execute();",
    );

    await run(withApp('', "{ migrations: { folder: 'migrations', runOnStart: true } }"));

    expect(await database.admin("show tables like 'first'")).toHaveLength(1);
  });

  it.runIf(format === 'esm')('runs the command', async () => {
    const report = await node('dist/esm/addons/doctor/bin.js', 'doctor', '--json');

    expect(JSON.parse(report).ok).toBe(true);
  });
});
