import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Global, Injectable, Logger, Module } from '@nestjs/common';
import { HealthCheckService, TerminusModule } from '@nestjs/terminus';
import { CamelCasePlugin, type Kysely, sql } from 'kysely';
import {
  DatabaseConfigError,
  DatabaseModule,
  DatabasePool,
  PropagationError,
  UnitOfWork,
} from 'nestjs-steady-mysql';
import { InjectMigrations, MigrationError, Migrations } from 'nestjs-steady-mysql/migrations';
import { describe, expect, it, vi } from 'vitest';
import { tempDir } from '../../tools/temp-dir.js';
import { prepareDatabase, rejection } from '../../support/harness.js';
import { boot, columnsOf, notesIn, noting, onStart, plainMigrator, providerOf } from './support.js';

const abc = { b: noting('b'), a: noting('a'), c: noting('c') };

describe('runOnStart', () => {
  it("migrates before any other module's onModuleInit, on a pool of one", async () => {
    const { database, url } = await prepareDatabase();
    let seen: string[] = [];
    @Global()
    @Module({})
    class Early {
      async onModuleInit() {
        seen = await notesIn(database);
      }
    }
    await boot({ url, pool: { max: 1 }, migrations: onStart(abc) }, { imports: [Early] });
    expect(seen).toEqual(['a', 'b', 'c']);
  });

  it('lets an older release start after a newer one, without the lock', async () => {
    const { url, proxy } = await prepareDatabase();
    await boot({ url, migrations: onStart(abc) });
    proxy.clearLog();

    const { migrations } = await boot({ url, migrations: onStart({ a: abc.a }) });

    expect(JSON.stringify(proxy.commands)).not.toContain('get_lock');
    expect(await migrations.status()).toMatchObject([
      { name: 'a', state: 'applied' },
      { name: 'b', state: 'unknown' },
      { name: 'c', state: 'unknown' },
    ]);
    expect(await migrations.pendingCheck('m')).toEqual({ m: { status: 'up', pending: [] } });
    await expect(migrations.down()).rejects.toThrow(/No migration was run.*b is missing/);
  });

  it('keeps its history in the tables that are documented', async () => {
    const { database, url } = await prepareDatabase();
    await boot({ url, migrations: onStart({ a: abc.a }) });
    expect(await database.admin('select * from kysely_migration')).toEqual([
      { name: 'a', timestamp: expect.stringMatching(/^\d{4}-.*Z$/) },
    ]);
    expect(await database.admin('select * from kysely_migration_lock')).toEqual([
      { id: 'migration_lock', is_locked: 0 },
    ]);
  });

  it('sends no query that fails, so health and metrics stay clean', async () => {
    const { url } = await prepareDatabase();
    const { app, migrations } = await boot({ url, migrations: { provider: providerOf(abc) } });
    const errors: unknown[] = [];
    app.get(DatabasePool).on('query', ({ error }) => error && errors.push(error));
    await migrations.pendingCheck('m');
    expect(await migrations.latest()).toEqual(['a', 'b', 'c']);
    expect(errors).toEqual([]);
  });

  it("runs free of the app's plugins and timeouts", async () => {
    const { database, url } = await prepareDatabase();
    const up = async (db: Kysely<unknown>) => {
      await db.schema.alterTable('note').addColumn('seenAt', 'integer').execute();
      await db.transaction().execute((trx) => sql`select sleep(1.1)`.execute(trx));
    };
    await boot({
      url,
      queryTimeoutMs: 1_000,
      transactions: { timeoutMs: 100 },
      kysely: { plugins: [new CamelCasePlugin()] },
      migrations: onStart({ slow: { up } }),
    });
    expect(await columnsOf(database, 'note')).toContain('seenAt');
  });
});

describe('Migrations', () => {
  it('goes up, down, to a name and to the latest', async () => {
    const { database, url } = await prepareDatabase();
    const { migrations } = await boot({ url, migrations: { provider: providerOf(abc) } });
    expect(await migrations.down()).toEqual([]);
    expect(await migrations.up()).toEqual(['a']);
    expect(await migrations.status()).toEqual([
      { name: 'a', state: 'applied', appliedAt: expect.any(Date) },
      { name: 'b', state: 'pending', appliedAt: undefined },
      { name: 'c', state: 'pending', appliedAt: undefined },
    ]);
    expect(await migrations.to('b')).toEqual(['b']);
    expect(await migrations.latest()).toEqual(['c']);
    expect(await migrations.latest()).toEqual([]);
    expect(await migrations.down()).toEqual(['c']);
    expect(await migrations.to(null)).toEqual(['b', 'a']);
    expect(await notesIn(database)).toEqual(['a', 'b', 'c', 'undo c', 'undo b', 'undo a']);
  });

  it('stops at a migration that has no down, and leaves those beneath it', async () => {
    const { database, url } = await prepareDatabase();
    const { migrations } = await boot({
      url,
      migrations: onStart({ ...abc, b: { up: abc.b.up } }),
    });
    const error = await rejection(migrations.to(null));
    expect(error).toMatchObject({ migration: 'b', completed: ['c'] });
    expect(error.message).toContain('no down function');
    expect(await notesIn(database)).toEqual(['a', 'b', 'c', 'undo c']);
  });

  it('refuses a wrong target, and a unit of work', async () => {
    const { database, url } = await prepareDatabase();
    const { app, migrations } = await boot({ url, migrations: onStart(abc) });
    await expect(migrations.to('z')).rejects.toThrow(/"z" doesn't exist/);
    await expect(migrations.to(undefined as never)).rejects.toThrow(DatabaseConfigError);
    await expect(app.get(UnitOfWork).run(() => migrations.down())).rejects.toThrow(
      PropagationError,
    );
    expect(await notesIn(database)).toEqual(['a', 'b', 'c']);
  });

  it('serves a named database, and says so where none are configured', async () => {
    const [main, reports] = [await prepareDatabase(), await prepareDatabase()];
    @Injectable()
    class Admin {
      constructor(@InjectMigrations('reports') readonly migrations: Migrations) {}
    }
    const { app } = await boot(
      { name: 'reports', url: reports.url, migrations: onStart(abc) },
      { imports: [DatabaseModule.forRoot({ url: main.url })], providers: [Admin] },
    );
    expect(await app.get(Admin).migrations.down()).toEqual(['c']);
    expect(await notesIn(reports.database)).toEqual(['a', 'b', 'c', 'undo c']);
    await expect(app.get(Migrations).latest()).rejects.toThrow('needs a folder or a provider');
  });
});

describe('a migration that is merged late', () => {
  it('is refused with the name of the option, which lets it run', async () => {
    const { database, url } = await prepareDatabase();
    await boot({ url, migrations: onStart({ a: abc.a, c: abc.c }) });
    await expect(boot({ url, migrations: onStart(abc) })).rejects.toThrow(
      /"b" is pending, but "c".*migrations\.allowUnorderedMigrations/,
    );
    const unordered = { ...onStart(abc), allowUnorderedMigrations: true };
    const { migrations } = await boot({ url, migrations: unordered });
    expect(await migrations.to(null)).toEqual(['b', 'c', 'a']);
    expect(await notesIn(database)).toEqual(['a', 'c', 'b', 'undo b', 'undo c', 'undo a']);
  });
});

describe("Kysely's own Migrator", () => {
  it('and this package go on from each other, with the same tables', async () => {
    const [ours, theirs] = [await prepareDatabase(), await prepareDatabase()];
    await boot({ url: ours.url, migrations: onStart({ a: abc.a, b: abc.b }) });
    expect(await plainMigrator({ url: ours.url }, abc).migrateToLatest()).not.toHaveProperty(
      'error',
    );
    await plainMigrator({ url: theirs.url }, abc).migrateUp();
    await boot({ url: theirs.url, migrations: onStart(abc) });
    for (const { database } of [ours, theirs])
      expect(await notesIn(database)).toEqual(['a', 'b', 'c']);
    for (const table of ['kysely_migration', 'kysely_migration_lock']) {
      const show = `show create table ${table}`;
      expect(await ours.database.admin(show)).toEqual(await theirs.database.admin(show));
    }
  });

  it('is warned when it has passed over a migration without down', async () => {
    const { url } = await prepareDatabase();
    const migrator = plainMigrator({ url }, { ...abc, b: { up: abc.b.up } });
    await migrator.migrateToLatest();
    using warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    await migrator.migrateTo({ __noMigrations__: true } as never);
    expect(warn.mock.calls).toEqual([[expect.stringMatching(/"b" has no down.*"a" was reverted/)]]);
  });
});

describe('a migration that does nothing', () => {
  const nothing = { async up(_db: Kysely<unknown>) {} };

  it('is applied like any other', async () => {
    const { database, url } = await prepareDatabase();
    using warn = vi.spyOn(Logger.prototype, 'warn');
    const { migrations } = await boot({ url, migrations: onStart({ ...abc, b: nothing }) });
    expect((await migrations.status()).map(({ state }) => state)).toEqual(Array(3).fill('applied'));
    expect(await notesIn(database)).toEqual(['a', 'c']);
    expect(warn).not.toHaveBeenCalledWith(expect.stringContaining('ran no SQL'));
  });

  it('gets a warning if it is the newest at start-up, whose advice works', async () => {
    const { database, url } = await prepareDatabase();
    using warn = vi.spyOn(Logger.prototype, 'warn');
    await boot({ url, migrations: onStart({ ...abc, c: nothing }) });
    expect(warn).toHaveBeenCalledWith(expect.stringMatching(/"c" ran no SQL.*kysely_migration/));
    await database.admin("delete from kysely_migration where name = 'c'");
    await boot({ url, migrations: onStart(abc) });
    expect(await notesIn(database)).toEqual(['a', 'b', 'c']);
  });
});

it.each([
  ['utf8mb4_unicode_ci', 'utf8mb4_general_ci'],
  ['latin1_swedish_ci', 'latin1_general_ci'],
  ['latin1_swedish_ci', 'utf8mb4_bin'],
])('reads history tables in %s and %s', async (first, second) => {
  const { database, url } = await prepareDatabase();
  await boot({ url, migrations: onStart({ ä: abc.a }) });
  for (const [table, collation] of [
    ['kysely_migration', first],
    ['kysely_migration_lock', second],
  ] as const) {
    const charset = collation.split('_')[0];
    await database.admin(`alter table ${table} convert to charset ${charset} collate ${collation}`);
  }
  await boot({ url, migrations: onStart({ ä: abc.a, ö: abc.b }) });
  expect(await notesIn(database)).toEqual(['a', 'b']);
});

describe('pendingCheck', () => {
  it('is down under Terminus until all is applied, and creates nothing', async () => {
    const { database, url } = await prepareDatabase();
    const { app, migrations } = await boot(
      { url, migrations: { provider: providerOf(abc) } },
      { imports: [TerminusModule] },
    );
    const check = () =>
      app.get(HealthCheckService).check([() => migrations.pendingCheck('m', { timeout: 30_000 })]);

    expect((await rejection(check())).getResponse().error).toEqual({
      m: { status: 'down', pending: ['a', 'b', 'c'] },
    });
    expect(await database.admin("show tables like 'kysely%'")).toEqual([]);
    await migrations.latest();
    expect(await check()).toMatchObject({ status: 'ok', info: { m: { pending: [] } } });
  });

  it('is down when the database gives no answer', async () => {
    const { url, proxy } = await prepareDatabase();
    const { migrations } = await boot({ url, migrations: onStart(abc) });
    proxy.inject({ match: /kysely_migration/, when: 'before', fault: 'silence' });
    expect(await migrations.pendingCheck('m', { timeout: 50 })).toEqual({
      m: { status: 'down', error: 'query-timeout' },
    });
  });
});

describe('a folder', () => {
  const startOn = async (files: Record<string, string>) => {
    const folder = join(tempDir(), 'migrations');
    mkdirSync(folder);
    for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
    const { url } = await prepareDatabase();
    return boot({ url, migrations: { folder, runOnStart: true } });
  };

  it('gives its scripts, and nothing that a compiler leaves beside them', async () => {
    const { migrations } = await startOn({
      '1.first.mjs': 'export async function up() {}',
      '1.first.mts': 'throw new Error("the source was loaded");',
      '1.first.d.mts': 'export declare function up(): Promise<void>;',
      '1.first.mjs.map': '{}',
      '2.cjs': 'module.exports = { up: async () => {} };',
      '._2.cjs': '\0',
      'README.md': '',
    });
    expect(await migrations.status()).toMatchObject([
      { name: '1.first', state: 'applied' },
      { name: '2', state: 'applied' },
    ]);
  });

  it.each([
    ['export const Up = 1;', /Migration "bad" has no up function/],
    ['throw new Error("boom");', /Migration "bad" could not be loaded: boom/],
  ])('fails start-up on %s', async (text, message) => {
    await expect(startOn({ 'bad.mjs': text })).rejects.toThrow(message);
  });

  it('fails start-up if it is not there', async () => {
    const { url } = await prepareDatabase();
    const folder = join(tempDir(), 'missing');
    const error = await rejection(boot({ url, migrations: { folder, runOnStart: true } }));
    expect(error).toBeInstanceOf(MigrationError);
    expect(error.message).toContain(`${folder} does not exist. Check migrations.folder`);
  });

  it.each(['dist', 'dist/src'])(
    'may be missing from %s while its source is empty',
    async (dist) => {
      const { url } = await prepareDatabase();
      const project = tempDir();
      const source = join(project, 'src/db/migrations');
      mkdirSync(source, { recursive: true });
      writeFileSync(join(source, '.gitkeep'), '');
      const folder = join(project, dist, 'db/migrations');
      const start = () => boot({ url, migrations: { folder, runOnStart: true } });
      expect(await (await start()).migrations.status()).toEqual([]);

      writeFileSync(join(source, '1.ts'), '');
      await expect(start()).rejects.toThrow('does not exist');
    },
  );
});
