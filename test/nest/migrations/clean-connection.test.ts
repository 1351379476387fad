import { type Kysely, sql } from 'kysely';
import type { DatabaseOptions } from 'nestjs-steady-mysql';
import type { Migration } from 'nestjs-steady-mysql/migrations';
import { describe, expect, it } from 'vitest';
import { migrationLockName } from '../../../lib/dialect/adapter.js';
import { prepareDatabase, rejection } from '../../support/harness.js';
import {
  boot,
  notesIn,
  noting,
  onStart,
  plainMigrator,
  providerOf,
  statements,
} from './support.js';

type Known = Record<string, Migration>;

const INSERT = "insert into note (text) values ('a')";
const SET_VARIABLE = 'set @left = 1';

async function byApp(options: DatabaseOptions, known: Known) {
  const { migrations } = await boot({ ...options, migrations: { provider: providerOf(known) } });
  await migrations.latest();
}

async function byMigrator(options: DatabaseOptions, known: Known) {
  const { error } = await plainMigrator(options, known).migrateToLatest();
  if (error) throw error;
}

describe.each([
  ['Migrations', byApp],
  ["Kysely's Migrator", byMigrator],
])('under %s', (_, migrate) => {
  it('each migration is committed with its history, and leaves nothing to the next', async () => {
    const { database, url } = await prepareDatabase();
    await database.admin('create trigger t before update on account for each row set @left = 2');
    const leftovers = [
      ['set autocommit = 0', INSERT, 'commit'],
      ['set autocommit = 0', INSERT],
      ['begin', INSERT],
      ["set completion_type = 'CHAIN'", 'begin', INSERT, 'commit'],
      ['/*!40014 set foreign_key_checks = 0 */', "set sql_mode = '', time_zone = '+05:00'", INSERT],
      ['lock tables note write', INSERT],
      [INSERT, 'create temporary table note (text text)', SET_VARIABLE],
      [INSERT, 'use information_schema'],
      [INSERT, 'update account set cents = 0'],
    ];
    const states: unknown[] = [];
    const committed: number[] = [];
    const known: Known = {};
    for (const [index, texts] of [...leftovers, []].entries()) {
      const up = async (db: Kysely<unknown>) => {
        const { rows } = await sql`select @@autocommit, @@foreign_key_checks, @@sql_mode,
          @@time_zone, @@completion_type, @left is null, database(),
          is_used_lock(${migrationLockName(database.name)}) = connection_id() as locked`.execute(
          db,
        );
        states.push(rows[0]);
        committed.push((await database.admin('select name from kysely_migration')).length);
        await statements(...texts)(db);
      };
      known[index] = { up };
    }

    await migrate({ url, pool: { max: 1 } }, known);

    expect(states[0]).toMatchObject({ locked: 1 });
    expect(states).toEqual(Array(10).fill(states[0]));
    expect(committed).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9]);
    expect(await notesIn(database)).toEqual(Array(9).fill('a'));
    expect(await database.admin('select id from kysely_migration_lock')).toHaveLength(1);
  });

  it('a migration whose commit fails is not recorded', async () => {
    const { database, proxy, url } = await prepareDatabase();
    const up = async (db: Kysely<unknown>) => {
      await statements('begin', INSERT)(db);
      proxy.inject({ match: /^set autocommit = 1/, when: 'before', fault: 'reset' });
    };
    await rejection(migrate({ url }, { a: { up } }));
    expect(await notesIn(database)).toEqual([]);
    expect(await database.admin('select name from kysely_migration')).toEqual([]);
  });

  it('without a second connection, the run goes on only from a clean one', async () => {
    const { database, url } = await prepareDatabase();
    await database.admin('alter user ? with max_user_connections 1', [database.user]);
    const known = { a: noting('a'), b: { up: statements(SET_VARIABLE) }, c: noting('c') };
    await expect(migrate({ url, pool: { max: 1 } }, known)).rejects.toThrow(
      /clean connection after "b"/,
    );
    expect(await notesIn(database)).toEqual(['a']);
    expect(await database.admin('select name from kysely_migration')).toHaveLength(2);
  });
});

it('a history table with another name is committed too', async () => {
  const { database, url } = await prepareDatabase();
  const known = { a: { up: statements('set autocommit = 0', INSERT) }, b: noting('b') };
  const names = { migrationTableName: 'history', migrationLockTableName: 'history_lock' };
  await plainMigrator({ url }, known, names).migrateToLatest();
  expect(await notesIn(database)).toEqual(['a', 'b']);
  expect(await database.admin('select name from history')).toHaveLength(2);
});

describe('while the connection is being cleaned', () => {
  /** Stops the run where the first migration is recorded and the lock is free. */
  async function stopBetween() {
    const { database, proxy, url } = await prepareDatabase();
    const known = { a: { up: statements(SET_VARIABLE) }, b: noting('b') };
    const held = proxy.inject({
      match: /release_lock\('steady_migrations:\w+'\)/,
      when: 'after',
      fault: 'hold',
    });
    const running = byMigrator({ url }, known).catch((error) => error);
    await held.fired;
    const goOn = () => (held.release(), running);
    return { database, url, known, goOn };
  }

  it('no other process gets the lock', async () => {
    const { database, url, known, goOn } = await stopBetween();
    const other = boot({ url, migrations: { ...onStart(known), lockTimeoutMs: 0 } });
    await expect(other).rejects.toThrow(/was not free.*Connection \d+/);
    expect(await goOn()).toBeUndefined();
    expect(await notesIn(database)).toEqual(['b']);
  });

  it('a migration by an older version is noticed, and does not run twice', async () => {
    const { database, goOn } = await stopBetween();
    await database.admin("insert into kysely_migration values ('b', '2999-01-01T00:00:00.000Z')");
    expect((await goOn()).message).toContain('Another process has run migrations');
    expect(await notesIn(database)).toEqual([]);
  });
});
