import { InvalidInputError, QueryError } from 'nestjs-steady-mysql';
import { describe, expect, it } from 'vitest';
import { startWith, walk } from './shop.js';

const PARTITIONED = 'partition by range (to_days(at)) (partition rest values less than maxvalue)';

describe('a time in a key', () => {
  it.each(['date', 'datetime', 'datetime(2)', 'timestamp(3)', 'datetime(6)'])(
    'is found as a %s column has stored it',
    async (type) => {
      const { repository } = await startWith([
        `create table t (sensor int, at ${type} default '2000-01-01', n int, primary key (sensor, at))`,
      ]);
      const table = repository('t', { key: ['sensor', 'at'] });
      const times = [
        new Date('2024-01-01T10:00:00.123Z'),
        new Date('2024-01-01T23:59:59.999Z'),
        '2024-01-01T10:00:00.999999+02:00',
        '2024-01-01 23:59:59.999999',
      ];
      for (const [sensor, at] of times.entries()) {
        const row = await table.create({ sensor, at });
        expect(await table.update(row as any, { n: 1 }), String(at)).toEqual({ ...row, n: 1 });
      }
    },
  );

  it.each(['datetime', 'datetime(6)'])('can be audit.createdAt, as a %s', async (type) => {
    const { repository } = await startWith([
      `create table t (id int auto_increment, at ${type} not null, changed ${type} not null,
        primary key (id, at)) ${PARTITIONED}`,
    ]);
    const audit = { createdAt: 'at', updatedAt: 'changed' };
    const table = repository('t', { key: ['id', 'at'], audit });
    for (const values of [{}, { id: 7 }]) {
      const row = await table.create(values);
      expect(row['changed']).toEqual(row['at']);
      expect(await table.delete(row as any)).toBe(true);
    }
  });

  it('can be left to its default, beside a generated id', async () => {
    const { repository } = await startWith([
      'create table t (id int auto_increment, at datetime(6) default now(6), primary key (id, at))',
    ]);
    const table = repository('t', { key: ['id', 'at'] });
    expect(await table.create({})).toEqual({ id: 1, at: expect.any(Date) });
    await expect(table.create({ id: 5 })).rejects.toThrow('"at" in the key is missing');
  });

  it.each(['datetime(6)', 'timestamp(6)'])('never means its neighbour in a %s', async (type) => {
    const { repository, database } = await startWith([
      "set time_zone = '+00:00'",
      `create table t (sensor int, at ${type} default '2000-01-01', n int, primary key (sensor, at))`,
      `insert into t values (1, '2024-01-01 00:00:00.123', 0), (1, '2024-01-01 00:00:00.123456', 1),
        (1, '2024-01-01 00:00:00.123999', 2), (1, '2024-01-01 00:00:00.124', 3),
        (2, '2024-01-01 00:00:00.123', 4), (3, '2024-01-01 00:00:00.123001', 5)`,
    ]);
    const table: any = repository('t', { key: ['sensor', 'at'] });
    const { rows } = await table.list();
    expect(Object.keys(rows[0])).toEqual(['sensor', 'at', 'n']);

    const copies = (row: object) => [structuredClone(row), JSON.parse(JSON.stringify(row))];
    for (const copy of [rows[0], rows[1], rows[5]].flatMap(copies)) {
      for (const call of [
        () => table.get(copy),
        () => table.update(copy, { n: 9 }),
        () => table.delete(copy),
      ]) {
        await expect(call()).rejects.toThrow(InvalidInputError);
      }
    }
    for (const row of [rows[3], rows[4]]) {
      for (const copy of copies(row)) expect(await table.get(copy)).toEqual(row);
    }
    expect(await table.get({ sensor: 1, at: '2024-01-01T00:00:00.123000Z' })).toEqual(rows[0]);
    expect(await walk(table, { where: { at: rows[1].at } }, 'n')).toEqual([1]);

    await table.update(rows[1], { n: 11 });
    await table.delete(rows[2]);
    await table.create({ ...rows[5], sensor: 4, n: 6 });
    expect(await table.delete({ ...rows[5], sensor: 4 })).toBe(true);
    const left = await database.admin('select n from t order by sensor, at');
    expect(left.map(({ n }) => n)).toEqual([0, 11, 3, 4, 5]);
  });
});

describe('a key', () => {
  it('is found as stored, where its column rounds, pads or trims it', async () => {
    const { repository, database } = await startWith([]);
    const cases = [
      ['decimal(9,2)', '1.005', '1.01'],
      ['time', '10:00:00.25', '10:00:00'],
      ['binary(2)', Buffer.of(1), Buffer.of(1, 0)],
      ['char(5)', 'a ', 'a'],
    ] as const;
    for (const [at, [type, id, stored]] of cases.entries()) {
      await database.admin(`create table t${at} (id ${type} primary key)`);
      expect(await repository(`t${at}`).create({ id })).toEqual({ id: stored });
    }
  });

  it('can be the AUTO_INCREMENT column of a partitioned table', async () => {
    const { repository } = await startWith([
      `create table t (id int auto_increment, at date, n int, primary key (id, at)) ${PARTITIONED}`,
    ]);
    const table = repository('t');
    for (const at of ['2024-01-02', '2024-01-01', '2024-01-01']) await table.create({ at });
    expect(await table.update(1, { at: '2024-01-03', n: 1 })).toMatchObject({ id: 1, n: 1 });
    expect(await walk(table, { limit: 1, orderBy: { at: 'asc' } })).toEqual([2, 3, 1]);
    expect(await table.delete(2)).toBe(true);
    expect(await table.get(2)).toBeUndefined();
  });

  it.each(['latin1', 'utf8', 'ascii', 'cp1251'])(
    'that %s cannot hold finds no row',
    async (charset) => {
      const { repository, database, uow } = await startWith([
        `create table t (id varchar(9) primary key, kind enum('x'), label text, gone datetime)
        charset ${charset}`,
        "insert into t values ('?', 'x', null, null)",
      ]);
      const table = repository('t', { softDelete: 'gone' });
      const findsNone = async () => {
        expect(await table.get('😀')).toBeUndefined();
        expect(await table.update('😀', { kind: null })).toBeUndefined();
        expect(await table.restore('😀')).toBeUndefined();
        expect(await table.delete('😀')).toBe(false);
        expect(await table.delete('😀', { permanently: true })).toBe(false);
        for (const where of [{ id: '😀' }, { kind: '😀' }]) {
          expect(await table.list({ where })).toEqual({ rows: [], nextCursor: null });
        }
      };
      await findsNone();
      await uow.run(findsNone);
      await expect(table.update('?', { label: '😀' })).rejects.toThrow(QueryError);
      await expect(table.list({ where: (eb) => eb('id', '=', '😀') })).rejects.toThrow(QueryError);

      await database.admin('alter table t convert to character set utf8mb4 collate utf8mb4_bin');
      await database.admin("insert into t (id) values ('😀')");
      expect(await table.get('😀')).toMatchObject({ id: '😀' });
    },
  );
});
