import { type Kysely, sql } from 'kysely';
import { Propagation, StatementRefusedError } from 'nestjs-steady-mysql';
import { describe, expect, it } from 'vitest';
import { type Schema, startApp } from '../support/harness.js';

const STATEMENTS = [
  'update account set cents = cents + 1 where id <= 3',
  'call three()',
  'call warns()',
  'call fails()',
  'insert into account values (1, 1)',
  "insert into note (text) values ('a'), ('b')",
  'select sql_calc_found_rows id from account limit 2',
  'call finds()',
];
const QUESTIONS = [
  'select row_count()',
  'show warnings',
  'select @@warning_count',
  'select last_insert_id() > 0',
  'select found_rows()',
];

describe('in a transaction', () => {
  it('answers questions about the last statement as a bare connection does', async () => {
    const { uow, db, database } = await startApp();
    await database.admin('create procedure three() update account set cents = cents + 1 limit 3');
    await database.admin("create procedure warns() do cast('x' as signed)");
    await database.admin('create procedure fails() insert into account values (1, 1)');
    await database.admin('create procedure finds() select id from account limit 4');
    const [expected, actual]: [object[], object[]] = [[], []];

    for (const statement of STATEMENTS) {
      for (const question of QUESTIONS) {
        // The servers leave found_rows() undefined after anything but a SELECT.
        if (question.includes('found_rows') && !/^select|finds/.test(statement)) continue;
        if (question.includes('insert_id') && !statement.includes('note')) continue;
        const run = (on: Kysely<Schema>) => sql.raw(statement).execute(on).catch(String);
        const ask = async (on: Kysely<Schema>) => {
          const { rows } = await sql.raw(question).execute(on);
          return { statement, question, rows };
        };
        const bare = await db.connection().execute((on) => run(on).then(() => ask(on)));
        for (const options of [undefined, { propagation: Propagation.Nested, lockTimeoutMs: 1 }]) {
          expected.push(bare);
          await uow.run(async () => {
            await sql`select * from account`.execute(db);
            await run(db);
            actual.push(await uow.run(() => ask(db), options));
          });
        }
      }
    }
    expect(actual).toEqual(expected);
  });
});

describe('outside a transaction', () => {
  it('refuses what would give a false answer, and allows it on a connection', async () => {
    const { db, uow, value, database, proxy } = await startApp();
    const lock = `get_lock('${database.name}', 0)`;
    for (const text of [`select ${lock}`, 'use information_schema']) {
      proxy.clearLog();
      await expect(value(text)).rejects.toThrow(/db\.connection\(\)/);
      expect(proxy.commands.filter((command) => command.sql === text)).toEqual([]);
      await db.connection().execute((connection) => sql.raw(text).execute(connection));
    }
    const streamed = db.selectNoFrom(sql.raw(lock).as('taken')).stream();
    await expect(streamed.next()).rejects.toThrow(StatementRefusedError);
    expect(await uow.run(() => value(`select get_lock('${database.name}2', 0)`))).toBe(1);
  });

  it('runs what is right without a lasting connection', async () => {
    const { value, write, stored, database, events } = await startApp();
    const name = `'${database.name}'`;
    expect(await value(`select if(get_lock(${name}, 0), release_lock(${name}), 0)`)).toBe(1);
    await value(`use \`${database.name}\``);
    expect(events('warning')).toEqual([]);

    // As in a dump.
    await value('lock tables note write');
    await write('a');
    await value('unlock tables');
    expect(await stored()).toEqual(['a']);
    expect(events('warning')).toMatchObject([{ code: 'no-lasting-effect' }]);
  });

  it('warns once of each statement that has no lasting effect', async () => {
    const { db, uow, value, events } = await startApp();
    const texts = ['set @a = 1', 'create temporary table t (id int)', 'select 1 into @b'];
    const warnings = () => events('warning').filter(({ code }) => code === 'no-lasting-effect');
    await uow.run(() => value('set @a = 1'));
    await db.connection().execute((connection) => sql`set @a = 1`.execute(connection));
    expect(warnings()).toEqual([]);

    for (const text of [...texts, ...texts]) await value(text);
    expect(warnings().map(({ message }) => message)).toEqual([
      expect.stringMatching(/^SET outside a transaction has no lasting effect.*db\.connection/),
      expect.stringMatching(/^CREATE TEMPORARY TABLE/),
      expect.stringMatching(/user variable/),
    ]);
  });
});
