import fc from 'fast-check';
import { sql } from 'kysely';
import { InvalidInputError } from 'nestjs-steady-mysql';
import { describe, expect, it, onTestFinished } from 'vitest';
import { encodeCursor } from '../../../lib/addons/data/repository/cursor.js';
import { flavour } from '../../support/database.js';
import { LOSSY_TEXT } from '../../support/lossy-text.js';
import { isMySql57 } from './column-types.js';
import { startShop, startWith, walk } from './shop.js';

/** Each column has neighbours that JavaScript, a double or a byte comparison would mix up. */
const COLUMNS: Record<string, [type: string, ...values: unknown[]]> = {
  big: ['bigint', '9007199254740992', '9007199254740993', '-9007199254740993', null],
  moment: ['datetime(6)', '2024-01-01 00:00:00.000001', '2024-01-01 00:00:00.000002', null],
  stamp: ['timestamp(6) null', '2024-01-01 00:00:00.1234', '2024-01-01 00:00:00.1235'],
  day: ['date not null', '2024-02-29', '1000-01-01'],
  span: ['time(6)', '-100:00:00', '99:00:00.000001', '100:00:00', '-01:00:00'],
  price: ['decimal(40,20)', '1.00000000000000000001', '1.00000000000000000002', '-1'],
  ratio: ['double', 0.1 + 0.2, 0.3, 1e300, -1e-300],
  rounded: ['double(8,2)', 0.1, 0.11, -7.35, 999999.99, null],
  label: ['varchar(255)', 'a', 'A', 'a ', 'á', '', '["😀?', null],
  bytes: ['varbinary(4)', Buffer.of(), Buffer.of(0), Buffer.of(255), Buffer.of(254, 0)],
  size: ["enum('small','medium','large')", 'small', 'medium', 'large', null],
};

describe('list', () => {
  it("walks any ordering in the server's own order, each row once", async () => {
    const entries = Object.entries(COLUMNS);
    const definitions = entries.map(([name, [type]]) => `${name} ${type}`).join();
    const { repository, database } = await startWith([
      `create table t (id bigint unsigned primary key, ${definitions})`,
    ]);
    const cells = fc.tuple(...entries.map(([, [, ...values]]) => fc.constantFrom(...values)));
    const rows = fc
      .sample(cells, { seed: 6, numRuns: 24 })
      .map((row, index) => [String(2n ** 63n + BigInt(index)), ...row]);
    await database.admin('insert into t values ?', [rows]);
    const table = repository('t');
    const check = async (terms: [string, string][], limit: number) => {
      const order = [...terms, ['id', terms.at(-1)![1]]].map((term) => term.join(' ')).join();
      const expected = await database.admin(`select concat(id) as text from t order by ${order}`);
      const ids = await walk(table, { orderBy: Object.fromEntries(terms), limit, columns: ['id'] });
      expect(ids, order).toEqual(expected.map((row) => row.text));
    };

    for (const [name] of entries) for (const way of ['asc', 'desc']) await check([[name, way]], 2);
    const term = fc.tuple(fc.constantFrom(...Object.keys(COLUMNS)), fc.constantFrom('asc', 'desc'));
    const terms = fc.uniqueArray(term, { minLength: 2, maxLength: 3, selector: ([name]) => name });
    await fc.assert(fc.asyncProperty(terms, fc.integer({ min: 1, max: 8 }), check), {
      seed: 6,
      numRuns: 25,
    });
  });

  it.skipIf(isMySql57)('sorts by accent and case without an index', async () => {
    const { repository, database } = await startWith([]);
    const name = flavour === 'mysql' ? '0900_as_cs' : 'uca1400_as_cs';
    await database.admin(
      `create table t (id int auto_increment primary key, s varchar(100) collate utf8mb4_${name})`,
    );
    const names = ['Rene', 'rené', 'rene', 'RENE', 'René', 'RENÉ', 'rene', 'Rene'];
    await database.admin('insert into t (s) values ?', [names.map((each) => [each])]);
    for (const way of ['asc', 'desc']) {
      const expected = await database.admin(`select id from t order by s ${way}, id ${way}`);
      const ids = await walk(repository('t'), { orderBy: { s: way }, limit: 2 });
      expect(ids).toEqual(expected.map(({ id }) => id));
    }
  });

  it.runIf(flavour === 'mariadb')(
    'avoids an index that sorts a CHAR with its padding',
    async () => {
      const { repository } = await startWith([
        'create table t (id int primary key, c char(9) collate utf8mb4_nopad_bin, key (c))',
        "insert into t values (1, 'a'), (2, 'a'), (3, 'a\t'), (4, 'a\t'), (5, 'b')",
      ]);
      expect(await walk(repository('t'), { orderBy: { c: 'asc' }, limit: 1 })).toEqual([
        1, 2, 3, 4, 5,
      ]);
    },
  );

  it.skipIf(isMySql57)('keeps a sort buffer that was raised', async () => {
    const { repository, db, uow } = await startWith([
      'create table t (id int primary key, name varchar(700))',
      "insert into t values (1, 'b'), (2, 'a')",
    ]);
    const table = repository('t');
    const needsRaised = () => sql<boolean>`@@sort_buffer_size = 8388608`;
    await uow.run(async () => {
      await sql`set sort_buffer_size = 8388608`.execute(db);
      expect(await walk(table, { orderBy: { name: 'asc' }, where: needsRaised })).toEqual([2, 1]);
    });
  });

  it.skipIf(isMySql57)('follows a change of the sort buffer that a page needs', async () => {
    const { repository, db, uow, database } = await startWith([
      'create table t (id int primary key, name varchar(700), body json)',
    ]);
    const table = repository('t');
    const options = { orderBy: { name: 'asc' }, limit: 1 } as const;
    await table.list(options);
    const body = JSON.stringify('x'.repeat(600_000));
    await database.admin("insert into t values (1, 'b', ?), (2, 'a', ?)", [body, body]);
    for (const bytes of [8_388_608, 32_768]) {
      await uow.run(async () => {
        await sql`set sort_buffer_size = ${bytes}`.execute(db);
        const columns = bytes > body.length ? undefined : ['id'];
        expect(await walk(table, { ...options, columns })).toEqual([2, 1]);
      });
    }
  });

  it('walks over zero and impossible dates', async () => {
    const { repository } = await startWith([
      "set sql_mode = 'ALLOW_INVALID_DATES'",
      'create table t (id int auto_increment primary key, at datetime not null)',
      `insert into t (at) values ('0000-00-00'), ('0000-00-00'), ('0000-00-00'), ('2005-00-00'),
        ('2005-02-30'), ('2005-02-30 10:00:00'), ('2005-03-01')`,
    ]);
    const walking = (at: string) =>
      walk(repository('t'), { orderBy: { at }, limit: 1, columns: ['id'] });
    expect(await walking('asc')).toEqual([1, 2, 3, 4, 5, 6, 7]);
    expect(await walking('desc')).toEqual([7, 6, 5, 4, 3, 2, 1]);
  });

  it('walks over an hour that the time zone has twice', async () => {
    let zone = '+00:00';
    const { repository, database } = await startWith(
      [
        "set time_zone = '+00:00'",
        'create table t (id int auto_increment primary key, at timestamp(3) null)',
        `insert into t (at) values (null), ('2024-10-26 12:00'), ('2024-10-27 00:10'),
          ('2024-10-27 00:50:00.5'), ('2024-10-27 01:10'), ('2024-10-27 01:10'), ('2024-10-27 01:30'),
          ('2024-10-28 12:00')`,
      ],
      {
        lazyConnect: true,
        pool: { min: 0 },
        onConnect: async (connection) => {
          await connection.query('set time_zone = ?', [zone]);
        },
      },
    );
    // A zone of this test's own, whose clocks go back from 03:00 to 02:00 at 01:00 UTC.
    zone = database.name;
    const created = await database.admin<any>("insert into mysql.time_zone values (null, 'N')");
    const id: number = created.insertId;
    onTestFinished(async () => {
      for (const part of ['', '_name', '_transition', '_transition_type']) {
        await database.admin(`delete from mysql.time_zone${part} where time_zone_id = ${id}`);
      }
    });
    await database.admin('insert into mysql.time_zone_name values (?, ?)', [zone, id]);
    await database.admin(
      `insert into mysql.time_zone_transition_type values (${id}, 0, 3600, 0, 'W'), (${id}, 1, 7200, 1, 'S')`,
    );
    await database.admin(
      `insert into mysql.time_zone_transition values (${id}, 1711846800, 1), (${id}, 1729990800, 0)`,
    );

    const walking = (at: string) => walk(repository('t'), { orderBy: { at }, limit: 1 });
    expect(await walking('asc')).toEqual([1, 2, 3, 4, 5, 6, 7, 8]);
    expect(await walking('desc')).toEqual([8, 7, 6, 5, 4, 3, 2, 1]);
    const [third, fifth] = [await repository('t').get(3), await repository('t').get(5)];
    expect(third!.at).toEqual(fifth!.at);
  });

  it('breaks ties by a long key, even where its values differ only at the end', async () => {
    const { repository, database } = await startWith([
      'create table mail (id varchar(320) primary key)',
      "insert into mail values ('b@example.com'), ('a@example.com')",
      'create table t (id varchar(700) collate utf8mb4_bin primary key, n int, tie int)',
    ]);
    expect(await walk(repository('mail'), { limit: 1 })).toEqual([
      'a@example.com',
      'b@example.com',
    ]);

    const rows = [1, 2, 3, 4, 5].map((n) => [`${'x'.repeat(690)}${n}`, n, 0]);
    await database.admin('insert into t values ?', [rows]);
    const walking = walk(repository('t'), { orderBy: { tie: 'desc' }, limit: 2 }, 'n');
    if (isMySql57) await expect(walking).rejects.toThrow(/too long for this server to sort/);
    else expect(await walking).toEqual([5, 4, 3, 2, 1]);
  });

  it('filters and pages under CamelCasePlugin, while rows come and go', async () => {
    const { items } = await startShop();
    for (const name of 'abcde') await items.create({ name, stockCount: name === 'c' ? 0 : 1 });
    const options = {
      where: { stockCount: 1 },
      orderBy: { createdAt: 'desc' },
      limit: 2,
      columns: ['name'],
    } as const;

    const first = await items.list(options);
    await items.create({ name: 'f', stockCount: 1 });
    await items.delete(4, { permanently: true });
    const second = await items.list({ ...options, after: first.nextCursor });

    expect(first.rows).toEqual([{ name: 'e' }, { name: 'd' }]);
    expect(second).toEqual({ rows: [{ name: 'b' }, { name: 'a' }], nextCursor: null });
    const { rows } = await items.list({ where: (eb) => eb('stockCount', '<', 1) });
    expect(rows).toMatchObject([{ name: 'c' }]);
  });

  it('reads a late page from an index range', async () => {
    const { repository, database, proxy } = await startWith([
      'create table t (id int primary key, at int not null, body varchar(9), key by_at (at))',
    ]);
    const rows = Array.from({ length: 3_000 }, (_, id) => [id, id >> 2, 'x']);
    await database.admin('insert into t values ?', [rows]);
    await database.admin('analyze table t');
    const options = { orderBy: { at: 'desc' }, limit: 5 } as const;
    const { nextCursor } = await repository('t').list({ ...options, where: { at: 30 }, limit: 1 });

    await repository('t').list({ ...options, after: nextCursor });

    const { sql } = proxy.commands.findLast((each) => each.type === 'query') as { sql: string };
    const [plan] = await database.admin(`explain format=traditional ${sql}`);
    expect(plan).toMatchObject({ type: 'range', key: 'by_at' });
    expect(plan.Extra).not.toMatch(/filesort/);
  });

  it.each(LOSSY_TEXT)('is exact over a %s connection to %s', async (charset, column, values) => {
    const { repository, database } = await startWith(
      [
        `create table t (id int auto_increment primary key, v varchar(20) charset ${column}, key (v))`,
        `insert into t (v) values ${values}, (null), ${values}`,
      ],
      { connection: { charset } },
    );
    for (const way of ['asc', 'desc']) {
      const expected = await database.admin(`select id from t order by v ${way}, id ${way}`);
      const ids = await walk(repository('t'), { orderBy: { v: way }, limit: 1 });
      expect(ids).toEqual(expected.map(({ id }) => id));
    }
  });

  it('keeps text in a cursor that an older release opens, and refuses made-up bytes', async () => {
    const { repository } = await startWith([
      'create table t (id varchar(9) collate utf8mb4_bin primary key)',
      "insert into t values ('é😀'), ('😀')",
    ]);
    const ordering = () => '["t",[["id","asc"]],["utf8mb4_bin"]]';
    const { nextCursor } = await repository('t').list({ limit: 1 });
    expect(nextCursor).toBe(encodeCursor(ordering, ['é😀'], 2));
    const after = (hex: string) => ({ after: encodeCursor(ordering, [{ hex }]) });
    expect((await repository('t').list(after('61'))).rows).toHaveLength(2);
    for (const hex of ["61' or '1", '6', 'FF']) {
      await expect(repository('t').list(after(hex))).rejects.toThrow(/cursor is damaged/);
    }
  });

  it('caps the page size, and refuses one that is no size', async () => {
    const { repository } = await startWith([]);
    const accounts = repository('account', { maxPageSize: 3 });
    expect((await accounts.list({ limit: 1e9 })).rows).toHaveLength(3);
    expect(await walk(accounts, {})).toEqual([1, 2, 3, 4, 5]);
    for (const limit of [0, -1, 1.5, NaN, '2', null]) {
      await expect(accounts.list({ limit } as any)).rejects.toThrow(/limit must be/);
    }
  });

  it('refuses a cursor that is damaged, made up, or from another list', async () => {
    const { repository } = await startWith([]);
    const accounts = repository('account');
    const cursor = (await accounts.list({ limit: 1 })).nextCursor!;
    const ordering = () => '["account",[["id","asc"]],["number"]]';
    const madeUp = (...position: string[]) => encodeCursor(ordering, position);
    expect(madeUp('1')).toBe(cursor);
    const flipped = Array.from(
      cursor,
      (char, at) => cursor.slice(0, at) + (char === 'A' ? 'B' : 'A') + cursor.slice(at + 1),
    );
    const bad = ['', 'x', `${cursor}=`, cursor.slice(0, -2), 7, [cursor], ...flipped];

    for (const after of [...bad, madeUp('1 or 1'), madeUp(), madeUp('1', '2')]) {
      await expect(accounts.list({ after } as any)).rejects.toThrow(/cursor is damaged/);
    }
    const reversed = accounts.list({ after: cursor, orderBy: { id: 'desc' } });
    await expect(reversed).rejects.toThrow(InvalidInputError);
    await expect(repository('note').list({ after: cursor })).rejects.toThrow(InvalidInputError);
  });

  it('refuses to order by what a cursor cannot follow', async () => {
    const { repository } = await startWith([
      'create table t (id int primary key, a float, b text, c json, d varchar(2000), e bit(3))',
    ]);
    for (const name of 'abcde') {
      const page = repository('t').list({ orderBy: { [name]: 'asc' } });
      await expect(page).rejects.toThrow(`cannot be ordered by "${name}"`);
    }
  });
});
