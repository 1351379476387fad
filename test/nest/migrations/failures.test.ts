import type { Kysely } from 'kysely';
import { Database, OutcomeUnknownError, QueryError, UnitOfWork } from 'nestjs-steady-mysql';
import { MigrationError } from 'nestjs-steady-mysql/migrations';
import { describe, expect, it } from 'vitest';
import { prepareDatabase, rejection } from '../../support/harness.js';
import { readFileSync } from 'node:fs';
import {
  boot,
  columnsOf,
  notesIn,
  noting,
  onStart,
  plainMigrator,
  providerOf,
  statements,
} from './support.js';

const ADD = 'alter table account add currency char(3)';
const BROKEN = 'alter table missing add x int';

describe('a failed migration', () => {
  it('fails start-up with its name, its cause and a warning, and closes the pool', async () => {
    const { database, proxy, url } = await prepareDatabase();
    const migrations = onStart({
      a: noting('a'),
      b: { up: statements(ADD, BROKEN) },
      c: noting('c'),
    });

    const error = await rejection(boot({ url, migrations }));

    expect(error).toBeInstanceOf(MigrationError);
    expect(error).toMatchObject({ kind: 'migration', migration: 'b', completed: ['a'] });
    expect(error.cause).toBeInstanceOf(QueryError);
    expect(error.message).toMatch(/^Migration "b" failed: .*missing.*DDL .* stays applied/);
    expect(await columnsOf(database, 'account')).toContain('currency');
    expect(await notesIn(database)).toEqual(['a']);
    await expect.poll(() => proxy.connections).toBe(0);
  });

  it('runs at the next start if it had changed nothing', async () => {
    const { database, url } = await prepareDatabase();
    await rejection(boot({ url, migrations: onStart({ a: { up: statements('do 1', BROKEN) } }) }));
    await boot({ url, migrations: onStart({ a: noting('a') }) });
    expect(await notesIn(database)).toEqual(['a']);
  });

  it('is retried only on purpose if it had changed something', async () => {
    const { database, url } = await prepareDatabase();
    const half = { a: { up: statements("insert into note (text) values ('half')", BROKEN) } };
    await rejection(boot({ url, migrations: onStart(half) }));
    const refusal = /Migration "a" began earlier and did not finish/;
    await expect(boot({ url, migrations: onStart(half) })).rejects.toThrow(refusal);

    // A later try that changes nothing does not undo what the first one did.
    const known = { a: { up: statements(BROKEN) } };
    const { migrations } = await boot({ url, migrations: { provider: providerOf(known) } });
    await rejection(migrations.latest());
    expect(await migrations.status()).toMatchObject([{ name: 'a', state: 'unfinished' }]);

    known.a = noting('a');
    expect(await migrations.latest()).toEqual(['a']);
    expect(await notesIn(database)).toEqual(['half', 'a']);
    expect(await database.admin('select id from kysely_migration_lock')).toHaveLength(1);
  });

  it('runs at start once its mark is deleted', async () => {
    const { database, url } = await prepareDatabase();
    await rejection(boot({ url, migrations: onStart({ a: { up: statements(ADD, BROKEN) } }) }));
    await database.admin("delete from kysely_migration_lock where id = 'a'");
    await boot({ url, migrations: onStart({ a: noting('a') }) });
    expect(await notesIn(database)).toEqual(['a']);
  });
});

describe('a single statement that fails', () => {
  const OVERFLOW = 'update x set c = c * 10 order by id';

  async function failOnce(engine: string, text: string) {
    const { database, url } = await prepareDatabase();
    await database.admin(`create table x (id int primary key, c bigint) engine = ${engine}`);
    await database.admin('insert into x values (1, 1), (2, 9000000000000000000)');
    const known = { a: { up: statements(text) } };
    for (let start = 0; start < 2; start++)
      await rejection(boot({ url, migrations: onStart(known) }));
    const { migrations } = await boot({ url, migrations: { provider: providerOf(known) } });
    return { database, state: (await migrations.status())[0]!.state };
  }

  it.each([
    ['myisam', 'unfinished', 10],
    ['memory', 'unfinished', 10],
    ['innodb', 'pending', 1],
  ])('half-way on %s leaves the migration %s', async (engine, expected, first) => {
    const { database, state } = await failOnce(engine, OVERFLOW);
    expect(state).toBe(expected);
    expect(await database.admin('select c from x where id = 1')).toEqual([{ c: first }]);
  });

  it.each([
    ['insert into x values (3, 0), (1, 0)', 'unfinished'],
    ['drop table x, missing', 'unfinished'],
    ['alter table x add c int', 'pending'],
    ['drop table missing', 'pending'],
    ['update x sett c = 1', 'pending'],
  ])('beside a MyISAM table, %s, leaves it %s', async (text, expected) => {
    expect((await failOnce('myisam', text)).state).toBe(expected);
  });
});

describe('a data migration that fails', () => {
  const WRITE = 'update account set cents = 0';
  const FAIL = 'insert into account values (1, 0)';
  const inTransaction = (db: Kysely<unknown>, ...texts: string[]) =>
    db.transaction().execute(statements(...texts));

  type App = { appDb: Kysely<unknown>; uow: UnitOfWork };
  const cases: [string, string, (db: Kysely<unknown>, app: App) => Promise<unknown>][] = [
    ['in db.transaction()', 'pending', (db) => inTransaction(db, WRITE, FAIL)],
    [
      'after its own rollback',
      'pending',
      async (db) => {
        const trx = await db.startTransaction().execute();
        await statements(WRITE)(trx);
        await trx.rollback().execute();
      },
    ],
    [
      "in a unit of work of the app's",
      'pending',
      (_, { appDb, uow }) => uow.run(() => statements(WRITE, FAIL)(appDb)),
    ],
    ['after a committed transaction', 'unfinished', (db) => inTransaction(db, WRITE)],
    [
      'in its second transaction',
      'unfinished',
      (db) => inTransaction(db, WRITE).then(() => inTransaction(db, FAIL)),
    ],
    [
      'in a transaction, beside a write on another connection',
      'unfinished',
      (db, { appDb }) =>
        db
          .transaction()
          .execute((trx) => statements(WRITE)(appDb).then(() => statements(FAIL)(trx))),
    ],
  ];

  async function prepare(migrate: (db: Kysely<unknown>, app: App) => Promise<unknown>) {
    const { database, proxy, url } = await prepareDatabase();
    const up = async (db: Kysely<unknown>) => {
      await migrate(db, { appDb: app.get(Database), uow: app.get(UnitOfWork) });
      throw new Error('stop');
    };
    const { app, migrations } = await boot({
      url,
      migrations: { provider: providerOf({ a: { up } }) },
    });
    const fail = async () => {
      const { message } = await rejection(migrations.latest());
      const changed = await database.admin('select id from account where cents = 0');
      expect(message).toMatch(changed.length > 0 ? /stays applied/ : /database unchanged\.$/);
      return { state: (await migrations.status())[0]!.state, hasChanged: changed.length > 0 };
    };
    return { database, proxy, fail };
  }

  it.each(cases)('%s is %s', async (_, state, migrate) => {
    const { fail } = await prepare(migrate);
    expect(await fail()).toEqual({ state, hasChanged: state === 'unfinished' });
  });

  it('is unfinished if its table cannot roll back', async () => {
    const { database, fail } = await prepare((db) => inTransaction(db, WRITE, 'do missing'));
    await database.admin('alter table account engine = myisam');
    expect(await fail()).toEqual({ state: 'unfinished', hasChanged: true });
  });

  it('is unfinished if the reply to its COMMIT is lost', async () => {
    const { proxy, fail } = await prepare((_, { appDb }) => inTransaction(appDb, WRITE));
    proxy.inject({ match: /^commit/, when: 'after', fault: 'reset' });
    expect(await fail()).toEqual({ state: 'unfinished', hasChanged: true });
  });
});

describe('a down that fails', () => {
  it('before any change leaves the migration applied', async () => {
    const { url } = await prepareDatabase();
    const a = { up: statements(ADD), down: statements(BROKEN) };
    const { migrations } = await boot({ url, migrations: onStart({ a }) });
    await rejection(migrations.down());
    expect(await migrations.status()).toMatchObject([{ state: 'applied' }]);
  });

  it('half-way leaves it unfinished, until a down succeeds', async () => {
    const { url } = await prepareDatabase();
    const a = {
      up: statements(ADD),
      down: statements('alter table account drop currency', BROKEN),
    };
    const { migrations } = await boot({ url, migrations: onStart({ a }) });
    await rejection(migrations.down());

    expect(await migrations.status()).toMatchObject([{ state: 'unfinished' }]);
    expect(await migrations.pendingCheck('m', { timeout: 30_000 })).toEqual({
      m: { status: 'down', pending: ['a'] },
    });
    const refusal = /down of "a" began earlier and did not finish/;
    await expect(migrations.latest()).rejects.toThrow(refusal);
    await expect(boot({ url, migrations: onStart({ a }) })).rejects.toThrow(refusal);

    a.down = statements();
    expect(await migrations.down()).toEqual(['a']);
    expect(await migrations.latest()).toEqual(['a']);
    expect(await migrations.status()).toMatchObject([{ state: 'applied' }]);
  });

  it('is read from tables of format 2, and kysely-ctl can finish it', async () => {
    const { database, url } = await prepareDatabase();
    const fixture = new URL('fixtures/migrations-2.sql', import.meta.url);
    for (const line of readFileSync(fixture, 'utf8').trim().split('\n')) await database.admin(line);
    const known = { '0001-applied': noting('1'), '0002-half-reverted': noting('2') };
    const { migrations } = await boot({ url, migrations: { provider: providerOf(known) } });
    expect(await migrations.status()).toMatchObject([
      { state: 'applied' },
      { state: 'unfinished' },
    ]);

    await plainMigrator({ url }, known).migrateDown();
    await plainMigrator({ url }, known).migrateUp();
    expect(await migrations.status()).toMatchObject([{ state: 'applied' }, { state: 'applied' }]);
  });
});

describe('a lost reply', () => {
  it('to DDL has it sent once, among five apps that would retry anything', async () => {
    const { database, proxy, url } = await prepareDatabase();
    proxy.inject({ match: /^alter table/, when: 'after', fault: 'reset' });
    const options = {
      url,
      retry: { isTransient: () => true, maxAttempts: 2 },
      migrations: onStart({ a: { up: statements(ADD) }, b: noting('b') }),
    };

    const errors = await Promise.all(Array.from({ length: 5 }, () => rejection(boot(options))));

    expect(errors.map((error) => error.migration)).toEqual(Array(5).fill('a'));
    expect(errors.filter((error) => error.cause instanceof OutcomeUnknownError)).toHaveLength(1);
    expect(proxy.commands.filter((sent) => sent.sql === ADD)).toHaveLength(1);
    expect(await columnsOf(database, 'account')).toContain('currency');
    expect(await notesIn(database)).toEqual([]);
  });

  it('to the record of a migration lets the next start go on from there', async () => {
    const { database, proxy, url } = await prepareDatabase();
    proxy.inject({ match: /^insert into `kysely_migration` /, when: 'after', fault: 'reset' });
    const options = { url, migrations: onStart({ a: noting('a'), b: noting('b') }) };
    expect((await rejection(boot(options))).cause).toBeInstanceOf(OutcomeUnknownError);
    await boot(options);
    expect(await notesIn(database)).toEqual(['a', 'b']);
  });

  it('to the release of the lock does not turn success into failure', async () => {
    const { database, proxy, url } = await prepareDatabase();
    const lost = proxy.inject({ match: /release_lock/, when: 'before', fault: 'reset' });
    await boot({ url, migrations: onStart({ a: noting('a') }) });
    expect(lost.count).toBe(1);
    expect(await notesIn(database)).toEqual(['a']);
  });
});
