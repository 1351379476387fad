import { sql } from 'kysely';
import {
  DatabaseConfigError,
  InvalidInputError,
  OutcomeUnknownError,
  StatementRefusedError,
} from 'nestjs-steady-mysql';
import { describe, expect, it } from 'vitest';
import { flavour } from '../../support/database.js';
import { type Harness, rejection, startApp } from '../../support/harness.js';

const isolation = flavour === 'mariadb' ? '@@tx_isolation' : '@@transaction_isolation';
const STATE = `select cast(concat_ws('|', 'é😀' collate utf8mb4_bin, database(), @@autocommit, @@time_zone, @@sql_mode, ${isolation},
  @@character_set_client, @@character_set_results, @@collation_connection, @@foreign_key_checks,
  @@group_concat_max_len, @tenant, @left, is_free_lock(database()), (select count(*) from note)) as char)`;

describe('what a borrower changed is gone for the next, and onConnect survives', () => {
  it.each([
    ['set @left = 1'],
    ['select @left := 1'],
    ['select 1 into @left'],
    [
      "set @tenant = 'other', time_zone = '+09:00', foreign_key_checks = 0, group_concat_max_len = 9",
    ],
    ["set sql_mode = 'NO_BACKSLASH_ESCAPES'"],
    ['set names latin1'],
    ['set session transaction isolation level serializable'],
    ['set transaction read only'],
    ['select get_lock(database(), 0)'],
    ['create temporary table note (text text)', "insert into note values ('shadow')"],
    ['lock tables account read'],
    ['use information_schema'],
    ['begin', "insert into note (text) values ('uncommitted')"],
    ['set autocommit = 0', "insert into note (text) values ('uncommitted')"],
    ['call leave_state()'],
    ['insert into account values (9, 0)'],
  ])('%s', async (...statements) => {
    const { db, value, write, stored, database } = await startApp({
      pool: { max: 1 },
      onConnect: (connection) =>
        connection.query('set @tenant = ?, group_concat_max_len = 777', ['mine']),
    });
    await database.admin(
      'create procedure leave_state() begin set @left = 1; do get_lock(database(), 0); end',
    );
    await database.admin(
      'create trigger leaves_state before insert on account for each row set @left = 1',
    );
    const clean = await value(STATE);
    expect(clean).toMatch(/^é😀\|.*\|\+00:00\|.*\|777\|mine\|1\|0$/);

    await db.connection().execute(async (connection) => {
      for (const text of statements) await sql.raw(text).execute(connection);
    });

    expect(await value(STATE)).toBe(clean);
    await write('next');
    expect(await stored()).toEqual(['next']);
  });

  it('also after a transaction, and on the same connection', async () => {
    const { uow, value, pool } = await startApp({ pool: { max: 1 } });
    expect(await uow.run(() => value('set @left = 1').then(() => value('select @left')))).toBe(1);
    expect([await value('select @left'), pool.stats().opened]).toEqual([null, 1]);
  });

  it.each(['reset', 'silence'] as const)('even if the clean-up meets %s', async (fault) => {
    const { value, proxy, pool } = await startApp({ pool: { max: 1 }, queryTimeoutMs: 1_000 });
    const cut = proxy.inject({ match: ({ type }) => type === 'reset', when: 'before', fault });
    await value('set @left = 1');
    expect([cut.count, pool.stats().inUse, await value('select @left')]).toEqual([1, 0, null]);
  });
});

describe('what a function or trigger sets is gone for the next borrower', () => {
  type Db = Harness['db'];
  const ignore = () => {};
  const changes = {
    'select f()': (db: Db) => sql`select move_zone()`.execute(db),
    'a streamed f()': async (db: Db) => {
      for await (const _ of db.selectNoFrom(sql`move_zone()`.as('moved')).stream());
    },
    'f() before a failure': (db: Db) =>
      sql`select if(move_zone(), (select id from account), 0)`.execute(db).catch(ignore),
    'a trigger': (db: Db) => sql`replace into account values (9, 0)`.execute(db),
    'a trigger whose statement fails': (db: Db) =>
      sql`insert into account values (1, 0)`.execute(db).catch(ignore),
  };

  it.each([false, true])('with explicitBegin %s', async (explicitBegin) => {
    const { db, uow, value, database, pool } = await startApp({
      pool: { max: 1 },
      transactions: { explicitBegin },
      ...(explicitBegin && {
        onConnect: (each) => each.query('set session_track_state_change = 1'),
      }),
    });
    await database.admin(
      "create function move_zone() returns int deterministic begin set time_zone = '+09:00'; return 1; end",
    );
    await database.admin(
      'create trigger leaves_state before insert on account for each row set @left = 1',
    );
    const places: Record<string, (change: (db: Db) => Promise<unknown>) => Promise<unknown>> = {
      'outside a transaction': (change) => change(db),
      'in a unit of work': (change) => uow.run(() => change(db)),
      'after BEGIN': (change) => db.transaction().execute(change),
      'before BEGIN': (change) =>
        db.connection().execute(async (connection) => {
          await change(connection);
          await connection.transaction().execute((trx) => sql`select 1`.execute(trx));
        }),
      'before a rollback': (change) => uow.run(() => change(db).then(() => uow.setRollbackOnly())),
      'before a SET of the package': (change) =>
        uow.run(async () => {
          await change(db);
          await uow.run(() => value('select 1'), { lockTimeoutMs: 1_000 });
        }),
    };
    for (const [place, run] of Object.entries(places)) {
      for (const [name, change] of Object.entries(changes)) {
        await run(change);
        const state = await value('select cast(concat_ws("|", @@time_zone, @left) as char)');
        expect(state, `${name}, ${place}`).toBe('+00:00');
      }
    }
    expect(pool.stats().opened).toBe(1);
  });
});

it('commits plainly under completion_type CHAIN', async () => {
  const { uow, write, stored, pool } = await startApp({
    pool: { max: 1 },
    transactions: { explicitBegin: true },
    onConnect: (connection) => connection.query("set completion_type = 'CHAIN'"),
  });
  await uow.run(() => write('inside'));
  await write('outside');
  expect([await stored(), pool.stats().opened]).toEqual([['inside', 'outside'], 1]);
});

it('refuses a BEGIN outside db.connection(), and reports a procedure that leaves a transaction open', async () => {
  const { value, database, stored } = await startApp();
  await expect(value('start transaction')).rejects.toThrow(StatementRefusedError);
  await database.admin(
    "create procedure forgetful() begin start transaction; insert into note (text) values ('a'); end",
  );
  await expect(value('call forgetful()')).rejects.toThrow(OutcomeUnknownError);
  expect(await stored()).toEqual([]);
});

describe('onConnect', () => {
  const lazily = { lazyConnect: true, pool: { min: 0 } };

  it('gives the caller its own error, and leaves nothing open', async () => {
    const mine = new Error('mine');
    let fails = true;
    const { value, pool, proxy } = await startApp({
      ...lazily,
      onConnect: () => fails && Promise.reject(mine),
    });
    expect(await rejection(value('select 1'))).toBe(mine);
    expect(pool.stats()).toMatchObject({ total: 0, inUse: 0 });
    await expect.poll(() => proxy.connections).toBe(0);
    fails = false;
    expect(await value('select 1')).toBe(1);
  });

  it('may not leave a transaction open', async () => {
    const { value } = await startApp({
      ...lazily,
      onConnect: (connection) => connection.query('begin'),
    });
    await expect(value('select 1')).rejects.toThrow(DatabaseConfigError);
  });
});

describe('a value from a request body', () => {
  it.each([
    [{ id: 1 }, 'an object'],
    [{ toSqlString: () => '1 or 1' }, 'an object'],
    [new Set([1, 2]), 'an object'],
    [[1, 2], 'an array'],
    [NaN, 'not a finite number'],
    [-Infinity, 'not a finite number'],
    [new Date('never'), 'an invalid Date'],
    [Symbol('x'), 'a symbol'],
  ])('is refused unsent: %o', async (parameter, what) => {
    const { db, proxy } = await startApp();
    const error = await rejection(
      sql`delete from account where cents > ${0} and id = ${parameter}`.execute(db),
    );
    expect(error).toBeInstanceOf(InvalidInputError);
    expect(error.message).toContain(`Parameter 2 cannot be bound: it is ${what}`);
    expect(proxy.commands.filter(({ sql }) => sql?.startsWith('delete'))).toEqual([]);
  });

  it('is refused where its placeholder is inside quotes', async () => {
    const { db } = await startApp();
    await expect(sql`select '${'x'}'`.execute(db)).rejects.toThrow(/0 placeholders for 1 values/);
  });
});

it('keeps time in UTC on both sides, and large integers whole', async () => {
  const { db, database } = await startApp();
  await database.admin(
    'create table sample (id bigint unsigned auto_increment primary key, at timestamp(3) null)',
  );
  const at = new Date('2026-03-29T01:30:00.123Z');
  const { insertId } = await sql`insert into sample values (${9007199254740993n}, ${at})`.execute(
    db,
  );
  const { rows } = await sql`select id, at, unix_timestamp(at) as epoch from sample`.execute(db);
  expect([insertId, rows]).toEqual([
    9007199254740993n,
    [{ id: '9007199254740993', at, epoch: String(at.getTime() / 1000) }],
  ]);
});

it('works whatever typeCast the app has set', async () => {
  const { uow, write, value, proxy, stored } = await startApp({
    connection: { typeCast: (field) => ({ wrapped: field.string() }) },
    transactions: { verifyCommit: true },
  });
  proxy.inject({ match: /^commit/, when: 'after', fault: 'reset' });
  const once = () => uow.run(() => write('a').then(() => 'result'), { idempotencyKey: 'k' });
  expect([await once(), await once(), await stored()]).toEqual(['result', 'result', ['a']]);
  expect(await value('select 1')).toEqual({ wrapped: '1' });
});
