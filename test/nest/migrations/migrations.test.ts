import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Global, Injectable, Module } from '@nestjs/common';
import { HealthCheckService, TerminusModule } from '@nestjs/terminus';
import { CamelCasePlugin, type Kysely, sql } from 'kysely';
import {
  DatabaseConfigError,
  DatabaseModule,
  PropagationError,
  UnitOfWork,
} from 'nestjs-steady-mysql';
import { InjectMigrations, MigrationError, Migrations } from 'nestjs-steady-mysql/migrations';
import { describe, expect, it } from 'vitest';
import { tempDir } from '../../tools/temp-dir.js';
import { prepareDatabase, rejection } from '../../support/harness.js';
import { boot, columnsOf, notesIn, noting, onStart, providerOf } from './support.js';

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

  it('keeps its books in the tables that are documented', async () => {
    const { database, url } = await prepareDatabase();
    await boot({ url, migrations: onStart({ a: abc.a }) });
    expect(await database.admin('select * from kysely_migration')).toEqual([
      { name: 'a', timestamp: expect.stringMatching(/^\d{4}-.*Z$/) },
    ]);
    expect(await database.admin('select * from kysely_migration_lock')).toEqual([
      { id: 'migration_lock', is_locked: 0 },
    ]);
  });

  it("runs free of the app's plugins and timeouts", async () => {
    const { database, url } = await prepareDatabase();
    const up = async (db: Kysely<unknown>) => {
      await db.schema.alterTable('note').addColumn('seenAt', 'integer').execute();
      await db.transaction().execute((trx) => sql`select sleep(2.2)`.execute(trx));
    };
    await boot({
      url,
      queryTimeoutMs: 2_000,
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
    expect(error.message).toContain(folder);
  });
});
