import { type Kysely, sql } from 'kysely';
import { Migrator } from 'kysely/migration';
import { Database, type DatabaseOptions, QueryTimeoutError } from 'nestjs-steady-mysql';
import { type Migration, MigrationError } from 'nestjs-steady-mysql/migrations';
import { describe, expect, it } from 'vitest';
import { migrationLockName } from '../../../lib/dialect/adapter.js';
import type { TestDatabase } from '../../support/database.js';
import { deferred, prepareDatabase, rejection } from '../../support/harness.js';
import {
  boot,
  notesIn,
  noting,
  onStart,
  plainMigrator,
  providerOf,
  statements,
} from './support.js';

const migrateWithoutNest = (options: DatabaseOptions, migrations: Record<string, Migration>) =>
  plainMigrator(options, migrations).migrateToLatest();

async function holdLock(database: TestDatabase) {
  const session = await database.session();
  await session.query('do get_lock(?, 0)', [migrationLockName(database.name)]);
  return session;
}

async function holderOf(database: TestDatabase) {
  const name = migrationLockName(database.name);
  return (await database.admin('select is_used_lock(?) as id', [name]))[0].id;
}

describe('the migration lock', () => {
  it('has a name that stays the same across releases, and fits any database', () => {
    expect(migrationLockName('Bank')).toBe(
      'steady_migrations:4381dc2ab14285160c808659aee005d51255add7',
    );
    expect(migrationLockName('ü'.repeat(64)).length).toBeLessThanOrEqual(64);
  });

  it.each([
    ['apps', (url: string, all: any) => boot({ url, migrations: onStart(all) })],
    [
      'plain Migrators',
      async (url: string, all: any) =>
        expect(await migrateWithoutNest({ url }, all)).not.toHaveProperty('error'),
    ],
  ])('lets five %s at once run each migration once', async (_, start) => {
    const { database, proxy, url } = await prepareDatabase();
    const askers = () =>
      new Set(
        proxy.commands.filter((sent) => sent.sql.includes('get_lock')).map((sent) => sent.link),
      ).size;
    const up = async (db: Kysely<unknown>) => {
      await noting('a').up(db);
      await expect.poll(askers).toBe(5);
    };
    await Promise.all(Array.from({ length: 5 }, () => start(url, { a: { up }, b: noting('b') })));
    expect(await notesIn(database)).toEqual(['a', 'b']);
    expect(await holderOf(database)).toBeNull();
  });

  it.each(['Migrations', 'Migrator'])(
    'lets six runs of %s share a pool of two, and calls each up once',
    async (runner) => {
      const { database, url } = await prepareDatabase();
      const calls: string[] = [];
      const step = (name: string) => ({
        up: (db: Kysely<unknown>) => (calls.push(name), statements('set @step = 1')(db)),
      });
      const provider = providerOf({ a: step('a'), b: step('b'), c: step('c') });
      const { app, migrations } = await boot({ url, pool: { max: 2 }, migrations: { provider } });
      const run = async () => {
        if (runner === 'Migrations') return migrations.latest();
        const { error } = await new Migrator({ db: app.get(Database), provider }).migrateToLatest();
        return expect(error).toBeUndefined();
      };
      await Promise.all(Array.from({ length: 6 }, run));
      expect(calls).toEqual(['a', 'b', 'c']);
      expect(await database.admin('select name from kysely_migration')).toHaveLength(3);
    },
  );

  it('gives up after lockTimeoutMs, names the holder and touches nothing', async () => {
    const { database, url } = await prepareDatabase();
    const { threadId } = await holdLock(database);
    const all = { a: noting('a') };

    const error = await rejection(
      boot({ url, migrations: { ...onStart(all), lockTimeoutMs: 50 } }),
    );
    expect(error).toBeInstanceOf(MigrationError);
    expect(error.message).toMatch(new RegExp(`within 50 ms.*Connection ${threadId} `));
    expect(await database.admin("show tables like 'kysely%'")).toEqual([]);

    const outcome = await migrateWithoutNest({ url, migrations: { lockTimeoutMs: 0 } }, all);
    expect(outcome.error).toBeInstanceOf(MigrationError);
    expect(await notesIn(database)).toEqual([]);
  });

  it('does not hold up another database of the server', async () => {
    const [busy, other] = [await prepareDatabase(), await prepareDatabase()];
    const [entered, finish] = [deferred(), deferred()];
    const up = () => (entered.resolve(), finish.promise);
    const running = boot({ url: busy.url, migrations: onStart({ a: { up } }) });
    await entered.promise;
    await boot({
      url: other.url,
      migrations: { ...onStart({ a: noting('a') }), lockTimeoutMs: 0 },
    });
    expect(await notesIn(other.database)).toEqual(['a']);
    finish.resolve();
    await running;
  });

  it('is not waited for on a silent socket', async () => {
    const { database, proxy, url } = await prepareDatabase();
    proxy.inject({ match: /get_lock/, when: 'before', fault: 'silence' });
    const migrations = onStart({ a: noting('a') });
    await expect(boot({ url, queryTimeoutMs: 1_000, migrations })).rejects.toThrow(
      QueryTimeoutError,
    );
    expect(await notesIn(database)).toEqual([]);
  });

  it('stops the run when its connection is lost, even if the migration carries on', async () => {
    const { database, url } = await prepareDatabase();
    const up = async (db: Kysely<unknown>) => {
      await database.admin('kill ?', [await holderOf(database)]);
      await expect.poll(() => holderOf(database)).toBeNull();
      await sql`select 1`.execute(db).catch(() => {});
      await db
        .transaction()
        .execute(noting('in a transaction').up)
        .catch(() => {});
      await noting('alone')
        .up(db)
        .catch(() => {});
    };
    const error = await rejection(
      boot({ url, migrations: onStart({ a: { up }, b: noting('b') }) }),
    );
    expect(error).toMatchObject({ migration: 'a', cause: { kind: 'connection' } });
    expect(await notesIn(database)).toEqual([]);
    expect(await database.admin('select * from kysely_migration')).toEqual([]);
  });

  it('needs a database', async () => {
    const { url } = await prepareDatabase();
    const options = { url: url.replace(/\/\w+$/, ''), migrations: { provider: providerOf({}) } };
    const { migrations } = await boot(options);
    await expect(migrations.latest()).rejects.toThrow('Migrations need a database');
  });
});
