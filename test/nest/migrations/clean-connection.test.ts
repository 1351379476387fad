import { type Kysely, sql } from 'kysely';
import type { DatabaseOptions } from 'nestjs-steady-mysql';
import type { Migration } from 'nestjs-steady-mysql/migrations';
import { describe, expect, it } from 'vitest';
import { migrationLockName } from '../../../lib/dialect/adapter.js';
import { prepareDatabase, rejection } from '../../support/harness.js';
import { boot, notesIn, noting, plainMigrator, providerOf, statements } from './support.js';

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
    await database.admin(
      'create trigger t before update on account for each row set unique_checks = 0',
    );
    await database.admin('create procedure loosen() set foreign_key_checks = 0');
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
      [INSERT, 'create temporary table `note` (text text)', 'use information_schema'],
      [INSERT, `create temporary table if not exists ${database.name}.note (text text)`],
      [INSERT, 'select 1 into @left', 'set session transaction read only'],
      [INSERT, 'do @`left` := 1', 'set names latin1', 'set character_set_results = null'],
      [INSERT, 'set timestamp = 1000', 'set sql_select_limit = 1, foreign_key_checks = 0'],
      [INSERT, "set sql_mode = 'ANSI_QUOTES,NO_BACKSLASH_ESCAPES', long_query_time = 0.5"],
      [INSERT, 'call loosen()'],
    ];
    const states: unknown[] = [];
    const committed: number[] = [];
    const known: Known = {};
    for (const [index, texts] of [...leftovers, []].entries()) {
      const up = async (db: Kysely<unknown>) => {
        const { rows } = await sql`select @@autocommit, @@foreign_key_checks, @@sql_mode,
          @@time_zone, @@completion_type, @left is null, database(), @@unique_checks,
          @@collation_connection, @@character_set_client, @@character_set_results,
          @@sql_select_limit, @@long_query_time, timestampdiff(second, now(), sysdate()) < 30 as ticks,
          is_used_lock(${migrationLockName(database.name)}) = connection_id() as locked`.execute(
          db,
        );
        states.push(rows[0]);
        committed.push((await database.admin('select name from kysely_migration')).length);
        await statements(...texts)(db);
      };
      known[100 + index] = { up };
    }

    await migrate({ url, pool: { max: 1 } }, known);

    expect(states[0]).toMatchObject({ locked: 1, ticks: 1 });
    expect(states).toEqual(Array(leftovers.length + 1).fill(states[0]));
    expect(committed).toEqual([...states.keys()]);
    expect(await notesIn(database)).toEqual(leftovers.map(() => 'a'));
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

  it('an account with one connection runs them all, and holds the lock throughout', async () => {
    const { database, proxy, url } = await prepareDatabase();
    await database.admin('alter user ? with max_user_connections 1', [database.user]);
    const known = { a: noting('a'), b: { up: statements(SET_VARIABLE) }, c: noting('c') };
    await migrate({ url, pool: { max: 1 } }, known);
    expect(await notesIn(database)).toEqual(['a', 'c']);
    const locking = proxy.commands.flatMap((sent) => /\w+_lock(?=\()/.exec(sent.sql) ?? []);
    expect(locking).toEqual(['get_lock', 'release_lock']);
    expect(proxy.accepted).toBe(1);
  });

  it('what onConnect has set is there for each migration', async () => {
    const { url } = await prepareDatabase();
    const seen: unknown[] = [];
    const up = async (db: Kysely<unknown>) => {
      seen.push((await sql`select @actor as actor, @@time_zone as zone`.execute(db)).rows[0]);
      await statements("set @copy = @actor, time_zone = '+01:00'")(db);
    };
    const onConnect: DatabaseOptions['onConnect'] = (connection) =>
      connection.query("set @actor = 'app', time_zone = '+03:00'");
    await migrate({ url, onConnect }, { a: { up }, b: { up } });
    expect(seen).toEqual(Array(2).fill({ actor: 'app', zone: '+03:00' }));
  });

  it('the run stops if the connection is lost while it is being restored', async () => {
    const { database, proxy, url } = await prepareDatabase();
    proxy.inject({ match: /^set @left = null/, when: 'before', fault: 'reset' });
    await rejection(migrate({ url }, { a: { up: statements(SET_VARIABLE) }, b: noting('b') }));
    expect(await notesIn(database)).toEqual([]);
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
