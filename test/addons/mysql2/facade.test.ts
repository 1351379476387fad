import { Readable } from 'node:stream';
import createKnex from 'knex';
import { Propagation } from 'nestjs-steady-mysql';
import { mysql2Driver, mysql2Pool } from 'nestjs-steady-mysql/mysql2';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { rejection, startApp } from '../../support/harness.js';

const INSERT = 'insert into note (text) values (?)';

async function start(options: Parameters<typeof startApp>[0] = {}) {
  const harness = await startApp(options);
  return { ...harness, facade: mysql2Pool(harness.db).promise() };
}

describe('values', () => {
  it.each(['', 'NO_BACKSLASH_ESCAPES'])('stay values in sql_mode "%s"', async (mode) => {
    const { facade, stored } = await start({
      onConnect: (connection) => connection.query(`set sql_mode = '${mode}'`),
    });
    const texts = ["\\'); drop table note; -- ", '\\', "'", '?', '??', '`', '\0\n"'];
    for (const text of texts) {
      await facade.query(INSERT, [text]);
      await facade.execute(INSERT, [text]);
      await facade.query('insert into ?? set ?', ['note', { text }]);
      await facade.query('insert into note (text) values ?', [[[text]]]);
      await facade.query(`insert into note (text) values (${facade.escape(text)})`);
      await facade.query(facade.format(INSERT, [text]));
    }
    expect(await stored()).toEqual(texts.flatMap((text) => Array(6).fill(text)));
    const name = "a`b' ? \\";
    expect((await facade.query('select ? as ??', [1, name]))[0]).toEqual([{ [name]: 1 }]);
  });

  it('are refused where mysql2 would write something else', async () => {
    const { facade, db, proxy } = await start();
    const kindOf = async (sql: string, values: unknown) =>
      (await rejection(facade.query(sql, values as never))).kind;
    proxy.clearLog();
    const parsed = JSON.parse('{"toSqlString": "1", "toString": "1"}');
    for (const value of [{ id: 1 }, parsed, [{ id: 1 }], [], [[]], NaN, new Date(NaN), () => 1]) {
      expect(await kindOf('update account set cents = 0 where id = ?', [value])).toBe(
        'invalid-input',
      );
      expect(await kindOf('update account set cents = ?', [value])).toBe('invalid-input');
    }
    expect(await kindOf('update account set ?', [{}])).toBe('invalid-input');
    expect(await kindOf('update account set ?', [{ cents: [1, 2] }])).toBe('invalid-input');
    expect(await kindOf('select ??', [{}])).toBe('invalid-input');
    expect(await kindOf('select ?, ?', [[1]])).toBe('statement-refused');
    expect(await kindOf('select ?', [[1], 2])).toBe('statement-refused');
    expect(await kindOf("select 'a\\'', ??", ['name'])).toBe('statement-refused');
    expect((await rejection(facade.execute('select ?', [undefined as never]))).kind).toBe(
      'invalid-input',
    );
    const strict = mysql2Driver(db).createPool({ timezone: 'Z', stringifyObjects: true }).promise();
    expect((await rejection(strict.query('update account set ?', [{ cents: 0 }]))).kind).toBe(
      'invalid-input',
    );
    expect(proxy.commands.filter(({ sql }) => /account|select/.test(sql))).toEqual([]);
  });

  it("follow the module's options, and leave Kysely's rows alone", async () => {
    const typeCast = (field: any, next: any) => (field.name === 'cast' ? field.string() : next());
    const { facade, value } = await start({ connection: { dateStrings: ['DATE'], typeCast } });
    const sql = "select date('2024-02-29') as day, timestamp('2024-02-29') as at, 1 as `cast`";
    expect((await facade.query({ sql, rowsAsArray: true }))[0]).toEqual([
      ['2024-02-29', new Date('2024-02-29'), '1'],
    ]);
    expect(await value(sql)).toBe('2024-02-29');
  });
});

describe('a borrowed connection', () => {
  it('runs calls in order without waiting, with callbacks inside the unit of work', async () => {
    const { db, uow, stored, pool } = await start();
    const send = (last: 'commit' | 'rollback') =>
      new Promise<boolean>((resolve, reject) =>
        mysql2Pool(db).getConnection((_, connection) => {
          connection.query('set @text = ?', [last]);
          connection.beginTransaction(() => {});
          connection.query('insert into note (text) values (@text)');
          connection[last]((error) => (error ? reject(error) : resolve(uow.isActive)));
          connection.release();
        }),
      );
    expect([await send('rollback'), await send('commit')]).toEqual([false, false]);
    expect(await uow.run(() => send('commit'))).toBe(true);
    expect(await stored()).toEqual(['commit', 'commit']);
    await expect.poll(() => pool.stats().inUse).toBe(0);
  });

  it('rolls back when it is released, and takes no statement afterwards', async () => {
    const { facade, stored, value } = await start({ pool: { max: 1 } });
    const connection = await facade.getConnection();
    await connection.beginTransaction();
    await connection.query(INSERT, ['open']);
    expect((await rejection(connection.beginTransaction())).kind).toBe('statement-refused');
    connection.release();
    connection.release();
    expect((await rejection(connection.query(INSERT, ['late']))).kind).toBe('transaction-closed');
    expect(await value('select count(*) from note')).toBe(0);
    expect(await stored()).toEqual([]);
  });

  it('ends in a result or an error when it is never released', async () => {
    const { facade, uow, app, stored } = await start({
      pool: { max: 1, acquireTimeoutMs: 300 },
      shutdownTimeoutMs: 50,
    });
    await uow.run(async () => (await facade.getConnection()).query(INSERT, ['kept']));
    const unfinished = uow.run(async () => {
      const connection = await facade.getConnection();
      await connection.beginTransaction();
      await connection.query(INSERT, ['never committed']);
    });
    expect((await rejection(unfinished)).kind).toBe('transaction-aborted');
    await (await facade.getConnection()).query('select 1');
    expect((await rejection(facade.query('select 1'))).kind).toBe('pool-timeout');
    await app.close();
    expect(await stored()).toEqual(['kept']);
  });

  it('cannot end a unit of work, change its level or cross its savepoints', async () => {
    const { facade, uow, stored } = await start();
    await uow.run(async () => {
      const connection = await facade.getConnection();
      await connection.query(INSERT, ['kept']);
      for (const sql of [
        'commit',
        'rollback',
        'commit and chain',
        'set autocommit = 1',
        'truncate note',
        'start transaction with consistent snapshot',
      ]) {
        expect((await rejection(connection.query(sql))).kind).toBe('statement-refused');
      }
      await connection.query('set transaction isolation level serializable');
      expect((await rejection(connection.beginTransaction())).kind).toBe('propagation');
      await connection.rollback();
      await connection.query('start transaction read only');
      expect((await rejection(connection.query(INSERT, ['x']))).kind).toBe('read-only');
      await connection.commit();
    });
    const crossing = uow.run(async () => {
      const connection = await facade.getConnection();
      await connection.query('savepoint steady_level_1');
      await connection.query(INSERT, ['to be undone']);
      const inner = () => connection.query('rollback to steady_level_1');
      const error = await rejection(uow.run(inner, { propagation: Propagation.Nested }));
      expect(error.kind).toBe('statement-refused');
    });
    expect((await rejection(crossing)).kind).toBe('transaction-aborted');
    expect(await stored()).toEqual(['kept']);
  });

  it("fails the transaction when parallel savepoints undo each other's work", async () => {
    const { facade, uow, stored } = await start();
    const running = uow.run(async () => {
      const [first, second] = [await facade.getConnection(), await facade.getConnection()];
      await first.query('savepoint a');
      await second.query('savepoint a');
      await second.query(INSERT, ['second']);
      await first.query('rollback to a');
      await second.query('release savepoint a').catch(() => {});
    });
    expect((await rejection(running)).kind).toBe('transaction-aborted');
    expect(await stored()).toEqual([]);
  });

  it('warns when it is released right after it took a lock or changed a setting', async () => {
    const { facade, events } = await start();
    const send = async (...statements: string[]) => {
      const connection = await facade.getConnection();
      for (const sql of statements) await connection.query(sql);
      connection.release();
    };
    const warnings = () => events('warning').filter(({ code }) => code === 'no-lasting-effect');
    await send('set @a = 1', 'select @a');
    expect(warnings()).toEqual([]);
    await send('select get_lock(database(), 0)');
    await send('set foreign_key_checks = 0');
    expect(warnings().map(({ message }) => message.split(' ')[0])).toEqual(['GET_LOCK()', 'SET']);
  });

  it('warns of a BEGIN that is released at once, and refuses the ROLLBACK that follows', async () => {
    const { facade, events } = await start();
    const send = async (sql: string) => {
      const connection = await facade.getConnection();
      await connection.query(sql).finally(() => connection.release());
    };
    await send('ROLLBACK');
    await send('START TRANSACTION');
    expect(events('warning').at(-1)!.message).toMatch(/^START TRANSACTION alone/);
    expect((await rejection(send('ROLLBACK'))).message).toContain('committed one by one');
    await send('ROLLBACK');
  });

  it('costs no round trip for a transaction that joins', async () => {
    const { facade, uow, proxy } = await start();
    await uow.run(async () => {
      const connection = await facade.getConnection();
      await connection.query('select 1');
      proxy.clearLog();
      await connection.beginTransaction();
      await connection.query(INSERT, ['x']);
      await connection.commit();
    });
    expect(proxy.commands.map(({ sql }) => sql.split(' ')[0])).toEqual(['insert', 'commit']);
  });
});

describe('the pool', () => {
  it("loads a local file through the module's factory", async () => {
    const infileStreamFactory = () => Readable.from(['a\nb\n']);
    const { facade, database, stored } = await start({ connection: { infileStreamFactory } });
    await database.admin('set global local_infile = 1');
    await facade.query("load data local infile 'notes' into table note (text)");
    expect(await stored()).toEqual(['a', 'b']);
  });

  it('names its database, so that Knex can read a table', async () => {
    const pool = mysql2Pool((await start()).db);
    const knex = createKnex({ client: 'mysql2', connectionPool: pool });
    knex.client.connectionSettings.database = pool.config.database;
    await knex.schema.alterTable('account', (table) => table.setNullable('cents'));
    expect(await knex('account').columnInfo('cents')).toMatchObject({ nullable: true });
  });

  it('honours a timeout, names what it lacks, and ends without closing anything', async () => {
    const { facade, db, value } = await start();
    const slow = facade.query({ sql: 'select sleep(20)', timeout: 50 });
    expect(await rejection(slow)).toMatchObject({
      kind: 'query-timeout',
      code: 'PROTOCOL_SEQUENCE_TIMEOUT',
    });
    const named = facade.query({ sql: 'select :a', namedPlaceholders: true }, { a: 1 });
    expect((await rejection(named)).message).toContain('namedPlaceholders');
    expect((await rejection(facade.query('begin'))).kind).toBe('statement-refused');
    const connection = await facade.getConnection();
    expect(() => connection.changeUser({})).toThrow('changeUser is not supported');
    expect(() => connection.prepare('select 1')).toThrow('prepare is not supported');
    expect(() => facade.on('connection', () => {})).toThrow('onConnect');
    expect(() => mysql2Pool({} as never)).toThrow('takes the injected Database');
    await db.transaction().execute(async (trx) => {
      expect(() => mysql2Pool(trx)).toThrow('takes the injected Database');
    });
    await facade.end();
    expect(await value('select 1')).toBe(1);
  });

  it("refuses mysql2's default time zone where it would shift dates", async () => {
    onTestFinished(() => void vi.restoreAllMocks());
    const { db } = await start();
    const offset = vi.spyOn(Date.prototype, 'getTimezoneOffset').mockReturnValue(0);
    expect(() => mysql2Driver(db).createPool({})).not.toThrow();
    offset.mockReturnValue(-60);
    expect(() => mysql2Driver(db).createPool({})).toThrow(
      "timezone is not set, which means 'local'",
    );
  });
});
