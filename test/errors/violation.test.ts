import { sql } from 'kysely';
import { ForeignKeyViolationError, QueryError, UniqueViolationError } from 'nestjs-steady-mysql';
import { expect, it } from 'vitest';
import { nameViolation } from '../../lib/errors/violation.js';
import { flavour } from '../support/database.js';
import { rejection, startApp } from '../support/harness.js';

const isMySql57 = process.env.SHARED_SERVER_VERSION?.startsWith('5.7');

async function start(...tables: string[]) {
  const { db, database, value } = await startApp();
  for (const table of tables) await database.admin(`create table ${table}`);
  const failure = async (text: string) => {
    const { kind, constraint, column } = await rejection(value(text));
    return [kind, constraint, column];
  };
  return { db, value, failure };
}

it('names the unique key, whatever the value holds', async () => {
  const { db, value, failure } = await start(
    'person (email varchar(400), unique key by_email (email))',
    'dotted (a int, unique key `a.b` (a))',
  );
  for (const email of [
    'a@b.c',
    '',
    "x' for key 'PRIMARY",
    "'\n.`\\\0",
    "é' for key '".repeat(30),
  ]) {
    const insert = () => sql`insert into person values (${email})`.execute(db);
    await insert();
    const error = await rejection(insert());
    expect([error.constructor, error.constraint]).toEqual([UniqueViolationError, 'by_email']);
  }
  expect(await failure('insert into account values (1, 0)')).toEqual([
    'unique-violation',
    'PRIMARY',
    undefined,
  ]);
  await value('insert into dotted values (1)');
  const [, dotted] = await failure('insert into dotted values (1)');
  expect(dotted).toBe(flavour === 'mariadb' || isMySql57 ? 'a.b' : undefined);
});

it('names the foreign key, from either end', async () => {
  const { db, value, failure } = await start(
    '`entry (old)` (owner int, constraint `of (an) account` foreign key (owner) references account (id))',
  );
  const expected = ['foreign-key-violation', 'of (an) account', undefined];
  expect(await failure('insert into `entry (old)` values (99)')).toEqual(expected);
  await value('insert into `entry (old)` values (1)');
  expect(await failure('delete from account where id = 1')).toEqual(expected);
  const quoted = db.connection().execute(async (connection) => {
    await sql`set sql_mode = 'ANSI_QUOTES'`.execute(connection);
    await sql`delete from account where id = 1`.execute(connection);
  });
  await expect(quoted).rejects.toMatchObject({ constraint: expected[1] });
});

it.skipIf(isMySql57)('names the check', async () => {
  const { failure } = await start("price (cents int, constraint `isn't low` check (cents > 0))");
  expect(await failure('insert into price values (0)')).toEqual(['query', "isn't low", undefined]);
});

it('names the column that is null, missing or too long', async () => {
  const { failure } = await start("person (id int, `o'name` varchar(3) not null)");
  for (const values of ['values (1, null)', 'set id = 1', "values (1, 'a'' at row 1')"]) {
    expect(await failure(`insert into person ${values}`)).toEqual(['query', undefined, "o'name"]);
  }
});

it.each([
  ['9.7.4', new UniqueViolationError("Doppelter Eintrag 'a' für Schlüssel 't.k'", { errno: 1062 })],
  ['8.0.30-Vitess', new UniqueViolationError("Duplicate entry 'a' for key 't.k'", { errno: 1062 })],
  ['9.7.4', new ForeignKeyViolationError('It fails (`d`.`t`, CONSTRAINT `cut``', { errno: 1452 })],
  ['9.7.4', new ForeignKeyViolationError('It fails (`d`.`t`, CONSTRAINT `a` F` FOREIGN KEY', {})],
  ['9.7.4', new QueryError('AUTOEXTEND_SIZE value should be a multiple of 4M', { errno: 4025 })],
  ['9.7.4', new QueryError("Column 'a' cannot be null", { errno: 1644 })],
])('names nothing when unsure, on %s: %s', (version, error) => {
  nameViolation(error, version);
  expect([error.constraint, error.column]).toEqual([undefined, undefined]);
});
