import { sql } from 'kysely';
import { jsonArrayFrom } from 'kysely/helpers/mysql';
import type { DatabaseOptions } from 'nestjs-steady-mysql';
import { describe, expect, it } from 'vitest';
import { parseDate, parseJson } from '../../../lib/connection/mysql/parse-values.js';
import { flavour } from '../../support/database.js';
import { startApp } from '../../support/harness.js';

const INVALID = new Date(NaN);
const BIG = '{"id": 9007199254740993}';

async function withSamples(connection: DatabaseOptions['connection'] = {}) {
  const harness = await startApp({ connection });
  await harness.database.admin("set sql_mode = 'ALLOW_INVALID_DATES'");
  await harness.database.admin('create table sample (n int, day date, at datetime(6), doc json)');
  await harness.database.admin(
    `insert into sample values (1, '0001-01-01', '0099-12-31 23:59:59.123456', '${BIG}'),
      (2, '0000-00-00', '0000-00-00', '[1.5, "a"]'), (3, '2024-02-00', '2023-02-31', 'null'),
      (4, '2024-02-29', '2024-02-29 12:00:00.5', '"text"'), (5, null, null, null)`,
  );
  const query = harness.db
    .selectFrom(sql<any>`sample`.as('s'))
    .select(['day', 'at', 'doc'])
    .orderBy('n');
  return { ...harness, query };
}

const exact = (zone: string) => [
  {
    day: new Date(`0001-01-01T00:00:00${zone}`),
    at: new Date(`0099-12-31T23:59:59.123${zone}`),
    doc: { id: '9007199254740993' },
  },
  { day: INVALID, at: INVALID, doc: [1.5, 'a'] },
  { day: INVALID, at: INVALID, doc: null },
  {
    day: new Date(`2024-02-29T00:00:00${zone}`),
    at: new Date(`2024-02-29T12:00:00.500${zone}`),
    doc: 'text',
  },
  { day: null, at: null, doc: null },
];

describe('zero dates, early years and large integers in JSON', () => {
  it.each<[DatabaseOptions['connection'], string]>([
    [{}, 'Z'],
    [{ timezone: '-03:30' }, '-03:30'],
    [{ timezone: 'local' }, ''],
    [{ disableEval: true }, 'Z'],
    [{ typeCast: (_, next) => next() }, 'Z'],
  ])('are exact in queries, streams and procedures with %o', async (connection, zone) => {
    const { db, query, database } = await withSamples(connection);
    await database.admin('create procedure samples() select day, at, doc from sample order by n');
    const streamed = [];
    for await (const row of query.stream(2)) streamed.push(row);
    const called = (await sql`call samples()`.execute(db)).rows[0];
    expect([await query.execute(), streamed, called]).toEqual(Array(3).fill(exact(zone)));
  });

  const { at, doc } = exact('Z')[0]!;
  it.each<[DatabaseOptions['connection'], object]>([
    [{ dateStrings: true }, { day: '0001-01-01', at: '0099-12-31 23:59:59.123456', doc }],
    [
      { dateStrings: ['DATE'], jsonStrings: true },
      { day: '0001-01-01', at, doc: BIG },
    ],
    [{ typeCast: false }, { day: Buffer.from('0001-01-01'), doc: Buffer.from(BIG) }],
    [
      { typeCast: (field, next) => (field.type === 'DATE' ? field.string() : next()) },
      { day: '0001-01-01', at, doc },
    ],
  ])('follow %o', async (connection, row) => {
    const { query } = await withSamples(connection);
    expect(await query.executeTakeFirst()).toMatchObject(row);
  });

  it('leave a TIMESTAMP as it was', async () => {
    const { db, database } = await startApp();
    await database.admin("set sql_mode = '', time_zone = '+00:00'");
    await database.admin('create table stamps (at timestamp(2) null)');
    await database.admin("insert into stamps values (0), ('2026-03-29 01:30:00.25')");
    const { rows } = await sql`select at from stamps order by at`.execute(db);
    expect(rows).toEqual([{ at: INVALID }, { at: new Date('2026-03-29T01:30:00.250Z') }]);
  });

  it('leave a later column of the same name alone, and are written as they are read', async () => {
    const { db, value } = await withSamples();
    expect(await value("select day as x, 'plain' as x from sample")).toBe('plain');
    const { rows } = await sql`select n from sample where day = ${exact('Z')[0]!.day}`.execute(db);
    expect(rows).toEqual([{ n: 1 }]);
  });

  // Kysely's helper casts to JSON, which MariaDB cannot.
  it.skipIf(flavour === 'mariadb')('are exact through jsonArrayFrom', async () => {
    const { db } = await startApp();
    const ids = jsonArrayFrom(db.selectNoFrom(sql`9007199254740993`.as('id'))).as('ids');
    expect(await db.selectNoFrom(ids).execute()).toEqual([{ ids: [{ id: '9007199254740993' }] }]);
  });
});

it('gives an insertId near 2^64 without a sign, and a negative one that was asked for', async () => {
  const { db, database } = await startApp();
  await database.admin('create table high (id bigint unsigned auto_increment primary key)');
  await database.admin('create table low (id bigint auto_increment primary key)');
  const ids = [];
  for (const [table, id] of [
    ['high', 2n ** 63n],
    ['high', 2n ** 64n - 9n],
    ['high', null],
    ['low', -8],
  ] as const) {
    ids.push((await sql`insert into ${sql.table(table)} values (${id})`.execute(db)).insertId);
  }
  expect(ids).toEqual([2n ** 63n, 2n ** 64n - 9n, 2n ** 64n - 8n, -8n]);
});

it('adds a DECIMAL string exactly once it is cast', async () => {
  const { db } = await startApp();
  const [balance, amount] = [sql.raw('12345678901234567.89'), '0.01'];
  const { rows } = await sql`select ${balance} + ${amount} as plain,
    ${balance} + cast(${amount} as decimal(19, 2)) as exact`.execute(db);
  expect(rows).toEqual([{ plain: 12345678901234568, exact: '12345678901234567.90' }]);
});

it('parses days of all years as ISO text is parsed', () => {
  const last = Date.parse('9999-12-31');
  for (let time = Date.parse('0000-01-01'); time < last; time += 9_876_543_211) {
    const text = new Date(time).toISOString().replace('T', ' ').slice(0, -1);
    if (parseDate(text, 0).getTime() !== time) expect.unreachable(text);
  }
  expect(['1900-02-29', '2000-02-29'].map((day) => parseDate(day, 0))).toEqual([
    INVALID,
    new Date('2000-02-29'),
  ]);
});

it('quotes only the integers in JSON that a number cannot hold', () => {
  const text = String.raw`{"9007199254740993": ["\\", "\" 9007199254740993", -9007199254740993,
    9007199254740991, 0.12345678901234567890, 12345678901234567e3, true]}`;
  expect(parseJson(text)).toEqual({
    '9007199254740993': [
      '\\',
      '" 9007199254740993',
      '-9007199254740993',
      9007199254740991,
      Number('0.12345678901234567890'),
      Number('12345678901234567e3'),
      true,
    ],
  });
});
