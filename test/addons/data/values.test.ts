import { InvalidInputError } from 'nestjs-steady-mysql';
import { bulkInsert } from 'nestjs-steady-mysql/data';
import { describe, expect, it } from 'vitest';
import { startWith, walk } from './shop.js';

describe('a value from a request', () => {
  it("is refused where it is not of its column's type, and otherwise compared", async () => {
    const { repository } = await startWith([
      `create table t (id int primary key, day date, at datetime, flag bit(1), ratio float,
        span time, price decimal(9,2))`,
      "insert into t values (1, '2005-03-02', '2005-03-02', 1, 1, '00:00:01', 1)",
    ]);
    const table = repository('t');
    const bad = {
      day: ['2005-02-30T00:00:00Z', '2005-13-01'],
      at: ['2005-03-02T24:00:00Z', '2005-03-02T00:00:00+25:00', '2005-03-02 apples'],
      flag: ['1 apples', '', Buffer.alloc(9)],
      ratio: ['1 apples', ''],
      span: ['1 apples', ''],
      price: ['1 apples'],
    };
    for (const [name, values] of Object.entries(bad)) {
      for (const value of values) {
        const page = table.list({ where: { [name]: value } });
        await expect(page, `${name} = ${String(value)}`).rejects.toThrow(InvalidInputError);
      }
    }
    const days = ['2005-02-30', '2023-02-29', '2005-04-31 10:00:00'];
    const absent = {
      day: days,
      at: days,
      flag: [-1, 0.5, '2'],
      span: ['00:61:00', '900:00:00', '1 00:00:01'],
      price: [`1.${'0'.repeat(34)}1`],
    };
    for (const [name, values] of Object.entries(absent)) {
      for (const value of values) {
        const { rows } = await table.list({ where: { [name]: value } });
        expect(rows, `${name} = ${value}`).toEqual([]);
      }
    }
    const good = {
      flag: [1, '1', '1.0', true, 1n, Buffer.of(1)],
      ratio: ['1', true],
      span: ['0:00:01', 1, '0 00:00:01', ' 00:00:01', '00:00:01.0000000'],
    };
    for (const [name, values] of Object.entries(good)) {
      for (const value of values)
        expect(await walk(table, { where: { [name]: value } })).toEqual([1]);
    }
  });

  it('can be a zero date, which is not NULL', async () => {
    const { repository } = await startWith([
      "set sql_mode = ''",
      'create table t (id int primary key, day date not null)',
      "insert into t values (1, '0000-00-00'), (2, '2005-02-00'), (3, '2005-02-01')",
    ]);
    const table = repository('t');
    const columns = ['id'];
    expect(await walk(table, { columns, where: { day: '0000-00-00' } })).toEqual([1]);
    expect(await walk(table, { columns, where: { day: '2005-02-00' } })).toEqual([2]);
    expect((await table.list({ where: { day: null } })).rows).toEqual([]);
  });

  it.each([
    ['Z', '2024-01-02 03:04:05'],
    ['+02:00', '2024-01-02 05:04:05'],
  ])('can be an ISO time, on a connection in the zone %s', async (timezone, stored) => {
    const { repository, database, db, uow } = await startWith(
      ['create table t (id int primary key, at datetime(6), label varchar(30))'],
      { connection: { timezone } },
    );
    const table = repository('t');
    const at = '2024-01-02T03:04:05.678Z';
    await table.create({ id: 1, at, label: at });
    await table.create({ id: 2 });
    await table.update(2, { at: '2024-01-01T22:04:05.678901-05:00' });
    await bulkInsert(db, uow, { table: 't', rows: [{ id: 3, at: '2024-01-02T03:04:05.000001Z' }] });

    expect(await database.admin('select concat(at) as at, label from t order by id')).toEqual([
      { at: `${stored}.678000`, label: at },
      { at: `${stored}.678901`, label: null },
      { at: `${stored}.000001`, label: null },
    ]);
    expect(await walk(table, { where: { at } })).toEqual([1]);
    expect(await walk(table, { where: { at: '2024-01-02T04:04:05.678901+01:00' } })).toEqual([2]);
  });
});
