import { sql } from 'kysely';
import { DatabaseConfigError, TransactionAbortedError } from 'nestjs-steady-mysql';
import { recordQueries } from 'nestjs-steady-mysql/testing';
import { describe, expect, it } from 'vitest';
import { isMySql57 } from './column-types.js';
import { startWith, walk } from './shop.js';

describe('a table that changes after the first use', () => {
  it('never costs a page its rows', async () => {
    const { repository, database } = await startWith([]);
    const changes: [before: string, after: string, values: string][] = [
      ['int not null', 'int null', 'null,null,3,4,5,6'],
      ['date not null', 'date null', "null,null,'2020-01-01','2020-01-02',null,'2020-01-03'"],
      ['int', 'varchar(9)', "'10','9','100','8','1','20'"],
      ['int', 'varbinary(9)', "'10','9','100','8','1','20'"],
      ['int', 'decimal(9,2)', '1.1,1.2,1.3,2,2.5,0.1'],
      ['datetime', 'bigint', '5,4,3,20240101,1,0'],
      [
        'datetime',
        'varchar(30)',
        "'2020-1-2','2020-01-03','b','2020-01-01','2020-01-02 00:00:00','a'",
      ],
      ['varchar(9)', 'int', '10,9,100,8,1,20'],
      ['varchar(9)', "enum('z','m','a')", "'z','m','a','z','m','a'"],
      ["enum('z','m','a')", 'varchar(9)', "'z','m','a','z','m','a'"],
      ["enum('a')", "enum('a','b','c')", "'a','a','a','b','c','c'"],
    ];
    for (const [before, after, values] of changes) {
      await database.admin('drop table if exists t');
      await database.admin(`create table t (id int auto_increment primary key, c ${before})`);
      const tables = { asc: repository('t'), desc: repository('t') };
      for (const table of Object.values(tables)) await table.list({ orderBy: { c: 'asc' } });
      await database.admin(`alter table t modify c ${after}`);
      await database.admin(`insert into t (c) values (${values.replaceAll(',', '),(')})`);

      for (const [way, table] of Object.entries(tables)) {
        const expected = await database.admin(`select id from t order by c ${way}, id ${way}`);
        const ids = await walk(table, { orderBy: { c: way }, limit: 2 });
        expect(ids, `${before} to ${after}, ${way}`).toEqual(expected.map(({ id }) => id));
      }
    }
  });

  it('keeps a cursor while its place in the order stays, and refuses it otherwise', async () => {
    const { repository, database } = await startWith([
      "create table t (id int primary key, e enum('a','b'), s varchar(9) collate utf8mb4_bin, n int)",
      "insert into t values (1,'a','B',9), (2,'b','a',10), (3,'b','b',11)",
    ]);
    const table = repository('t');
    const restOf = async (name: string) => {
      const orderBy = { [name]: 'asc' } as const;
      const { nextCursor } = await table.list({ orderBy, limit: 2 });
      return () => walk(table, { orderBy, after: nextCursor });
    };
    const rests = [await restOf('e'), await restOf('s'), await restOf('n')];

    await database.admin(
      "alter table t modify e enum('a','b','c'), modify s varchar(20) collate utf8mb4_bin, modify n bigint",
    );
    await database.admin("insert into t values (4,'c','c',12)");
    for (const rest of rests) expect(await rest()).toEqual([3, 4]);

    await database.admin(
      "alter table t modify e enum('new','a','b','c'), modify s varchar(20) collate utf8mb4_general_ci, modify n char(9)",
    );
    for (const rest of rests) await expect(rest()).rejects.toThrow(/Start from the first page/);
  });

  it('refuses an order that a cursor can no longer follow', async () => {
    const { repository, database } = await startWith([]);
    const accounts = repository('account');
    await accounts.get(1);
    await database.admin('alter table account modify cents float');
    await database.admin('update account set cents = 16777216 + 2 * id');
    const page = accounts.list({ orderBy: { cents: 'asc' }, limit: 2 });
    await expect(page).rejects.toThrow('cannot be ordered by "cents"');
  });

  it('finds only the row with the key, once an integer key has become text', async () => {
    const { repository, database } = await startWith([]);
    const accounts = repository('account');
    await accounts.get(1);
    await database.admin('alter table account modify id varchar(30)');
    await database.admin(
      "insert into account values ('abc', 1), ('7 apples', 2), ('9007199254740992', 3)",
    );

    for (const id of [0, 7, 9007199254740993n]) expect(await accounts.delete(id)).toBe(false);
    expect(await accounts.get('abc')).toEqual({ id: 'abc', cents: 1 });
  });

  it.each([
    ['int', 'varchar(30)', "'7', '007'", '007'],
    ['bigint', 'varchar(30)', "'9007199254740993', '09007199254740993'", '09007199254740993'],
    ['tinyint', 'varchar(30)', "'abc', '0'", 0],
    ['year', 'char(5)', "'2001', '02001'", '02001'],
    ['decimal(9,2)', 'varchar(30)', "'1.5', '1.50'", '1.50'],
    ['double', 'varbinary(30)', "'1000', '1e3'", '1e3'],
    ['time', 'varchar(30)', "'01:00:00', '1:00'", '1:00'],
    [
      'datetime',
      'varchar(30)',
      "'2026-01-02 03:04:05.000', '2026-01-02T03:04:05Z'",
      '2026-01-02T03:04:05Z',
    ],
    ['varchar(30)', 'int', '0, 7', '007'],
    [
      'varchar(30)',
      'decimal(30,0)',
      '1000000000000000001, 1000000000000000002',
      '1000000000000000002',
    ],
  ])('finds the right row once a key of %s has become %s', async (before, after, ids, key) => {
    const { repository, database } = await startWith([
      `create table t (id ${before} primary key, who varchar(9))`,
    ]);
    const [get, list, update, remove] = [1, 2, 3, 4].map(() => repository('t'));
    for (const table of [get, list, update, remove]) await table!.list();
    await database.admin(`alter table t modify id ${after}`);
    const [other, meant] = ids.split(', ');
    await database.admin(`insert into t values (${other}, 'other'), (${meant}, 'meant')`);

    expect(await get!.get(key)).toMatchObject({ who: 'meant' });
    expect((await list!.list({ where: { id: key } })).rows).toMatchObject([{ who: 'meant' }]);
    expect(await update!.update(key, { who: 'changed' })).toMatchObject({ who: 'changed' });
    expect(await remove!.delete(key)).toBe(true);
    expect(await database.admin('select who from t')).toEqual([{ who: 'other' }]);
  });

  it('finds no row by text that is no number, once a text key has become an integer', async () => {
    const { repository, database } = await startWith([
      'create table t (id varchar(9) primary key)',
      "insert into t values ('0'), ('7')",
    ]);
    const table = repository('t');
    await table.list();
    await database.admin('alter table t modify id int');
    for (const id of ['abc', '7 apples']) {
      expect(await table.get(id)).toBeUndefined();
      expect((await table.list({ where: { id } })).rows).toEqual([]);
    }
  });

  it('touches no row by a key that is no longer unique', async () => {
    const { repository, database, uow } = await startWith([]);
    const calls = [
      (table: any) => table.get(1),
      (table: any) => table.update(1, { cents: 0 }),
      (table: any) => table.update(1, {}),
      (table: any) => table.delete(1),
      (table: any) => table.create({ id: 2, cents: 0 }),
      (table: any) => table.list({ limit: 1 }),
    ];
    const [inTransaction, ...tables] = [null, ...calls].map(() => repository('account'));
    for (const table of [inTransaction, ...tables]) await table!.get(1);
    await database.admin('alter table account drop primary key, add primary key (id, cents)');
    await database.admin('insert into account values (1, 5)');
    const before = await database.admin('select * from account');
    await database.admin('alter table account drop primary key');

    for (const [at, call] of calls.entries()) {
      await expect(call(tables[at]), String(call)).rejects.toThrow(DatabaseConfigError);
    }
    const caught = uow.run(() => inTransaction!.delete(1).catch(() => {}));
    await expect(caught).rejects.toThrow(TransactionAbortedError);
    expect(await database.admin('select * from account order by id, cents')).toEqual(before);
  });
});

describe('reading the shape of a table', () => {
  it('is left out of recordQueries, so that the first call counts as any other', async () => {
    const { app, repository, uow } = await startWith([
      'create table t (id varchar(320) primary key)',
      "insert into t values ('a'), ('b')",
    ]);
    const recording = recordQueries(app);
    await repository('t').get('a');
    await repository('t').list({ limit: 1 });
    const ifLocked = isMySql57 ? 'wait' : 'skip';
    await uow.run(() => repository('t').get('a', { lock: 'update', ifLocked }));
    expect(recording.queries.map((query) => /from `t`/.test(query.sql))).toEqual([
      true,
      true,
      true,
    ]);
  });

  it('adds no statement to a page by numbers and dates, and one to a page by text', async () => {
    const { repository, proxy } = await startWith([
      'create table t (id int auto_increment primary key, at datetime, name varchar(255))',
      "insert into t (at, name) values (null, 'a'), ('2020-01-01', 'b'), ('2020-01-01', 'c')",
    ]);
    const table = repository('t');
    await table.list({ orderBy: { name: 'asc' } });
    await table.create({});
    await table.list();
    const commandsOf = async (orderBy: object) => {
      const before = proxy.commands.length;
      expect(await walk(table, { orderBy, limit: 1 })).toHaveLength(4);
      return proxy.commands.length - before;
    };
    expect(await commandsOf({ at: 'desc' })).toBe(4);
    expect(await commandsOf({ name: 'desc' })).toBe(8);
  });

  it('adds no statement to a miss by an integer or a word', async () => {
    const { repository, proxy } = await startWith(['create table t (id varchar(9) primary key)']);
    const [accounts, table] = [repository('account'), repository('t')];
    await Promise.all([accounts.get(1), table.get('a')]);
    const before = proxy.commands.length;
    expect([await accounts.get('099'), await table.get('word')]).toEqual([undefined, undefined]);
    expect(proxy.commands.length - before).toBe(2);
  });

  it('leaves the connection as it was after a page by long text', async () => {
    const { repository, db, uow } = await startWith([
      'create table t (id varchar(700) primary key)',
    ]);
    const variables = `show variables where variable_name in
      ('max_sort_length', 'sort_buffer_size', 'session_track_state_change')`;
    await uow.run(async () => {
      const before = await sql.raw(variables).execute(db);
      await repository('t').list();
      expect((await sql.raw(variables).execute(db)).rows).toEqual(before.rows);
    });
  });

  it('works for an account with rights on single columns', async () => {
    const { repository, database } = await startWith(
      [
        'create table t (id varchar(9) primary key, secret int)',
        "insert into t values ('a', 1), ('b', 2)",
      ],
      { lazyConnect: true, pool: { min: 0 } },
    );
    await database.admin("revoke all on ??.* from ?@'%'", [database.name, database.user]);
    await database.admin("grant select (id) on t to ?@'%'", [database.user]);
    const table = repository('t');
    expect(await walk(table, { limit: 1, columns: ['id'] })).toEqual(['a', 'b']);
    await expect(table.get('a')).rejects.toThrow(/denied/);
  });
});
