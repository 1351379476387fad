import type { DatabaseOptions } from 'nestjs-steady-mysql';
import { prismaAdapter } from 'nestjs-steady-mysql/prisma';
import { describe, expect, it, onTestFinished } from 'vitest';
import { rejection } from '../../support/harness.js';
import { Prisma, PrismaClient } from '../generated/tests/client.js';
import { startPrisma } from '../harness.js';
import { SAMPLE_TABLE } from '../tables.js';
import { stockAdapter } from '../stock-adapter.js';

const { Decimal } = Prisma;
const bytes = (...values: number[]) => Uint8Array.from(values);
const TEXTS = ['', `it's "?" \\ \0 \n 😀 é`, '0.10'];
const BLOBS = [bytes(), bytes(0, 39, 92, 255)];
const dates = (...texts: string[]) => texts.map((text) => new Date(`${text}Z`));
const LARGEST_DECIMAL = `${'9'.repeat(35)}.${'9'.repeat(30)}`;

/** Each column type, with the ends of its range. */
const EXTREMES: Record<string, unknown[]> = {
  flag: [false, true],
  bit: [false, true],
  bits: [bytes(0, 0, 0, 0, 0, 0, 0, 1), bytes(255, 255, 255, 255, 255, 255, 255, 255)],
  tiny: [-128, 127],
  tinyU: [0, 255],
  small: [-32_768, 32_767],
  smallU: [0, 65_535],
  medium: [-8_388_608, 8_388_607],
  mediumU: [0, 16_777_215],
  int: [-(2 ** 31), 2 ** 31 - 1],
  intU: [0, 2 ** 32 - 1],
  big: [-(2n ** 63n), 2n ** 53n + 1n, 2n ** 63n - 1n],
  bigU: [0n, 2n ** 63n - 1n],
  year: [1901, 2155],
  float: [-1.5, 0, 65_536],
  double: [-1.79769313486231e308, 2.2250738585072014e-308, 0.1 + 0.2, 2 ** 53 + 2],
  decimal: [`-${LARGEST_DECIMAL}`, '1e-30', '0', LARGEST_DECIMAL].map((text) => new Decimal(text)),
  whole: [new Decimal('9'.repeat(65)), new Decimal('1e64')],
  char: ['', "😀'\\"],
  varchar: TEXTS,
  binaryText: TEXTS,
  tinyText: TEXTS,
  text: TEXTS,
  mediumText: TEXTS,
  longText: [...TEXTS, 'long '.repeat(100_000)],
  binary: [bytes(0, 39, 92, 255)],
  varbinary: BLOBS,
  tinyBlob: BLOBS,
  blob: BLOBS,
  mediumBlob: BLOBS,
  longBlob: BLOBS,
  date: dates('1000-01-01T00:00', '9999-12-31T00:00'),
  time: dates('1970-01-01T00:00', '1970-01-01T23:59:59.999'),
  dateTime: dates('1000-01-01T00:00', '2024-03-10T02:30:00.05', '9999-12-31T23:59:59.999'),
  timestamp: dates('1970-01-02T00:00', '2038-01-18T00:00:00.999'),
  json: [{ list: [1.5, null, { text: TEXTS[1] }] }, [], 'text', 0, false],
  size: ['small', 'large'],
};

/** Both adapters on one database. */
async function startBoth(options?: DatabaseOptions) {
  const harness = await startPrisma(options);
  const { database, prisma: steady } = harness;
  await database.admin(SAMPLE_TABLE);
  const stock = new PrismaClient({ adapter: stockAdapter(database.url) });
  onTestFinished(() => stock.$disconnect());
  const onBoth = async <Result>(work: (prisma: PrismaClient) => PromiseLike<Result>) => {
    const results: Result[] = [];
    for (const prisma of [steady, stock]) {
      for (const table of ['sample', 'post', 'author'])
        await database.admin(`delete from ${table}`);
      results.push(await work(prisma));
    }
    return results as [steady: Result, stock: Result];
  };
  return { ...harness, steady, stock, onBoth };
}

describe('as with @prisma/adapter-mariadb', () => {
  // Options of the connection that change what Kysely reads must not reach Prisma.
  const unusual = {
    timezone: '+09:00',
    sessionTimezone: 'server',
    decimalNumbers: true,
    bigNumberStrings: true,
    typeCast: () => 'changed',
  };

  it.each([{}, unusual])('stores and reads each column type, with %o', async (connection) => {
    const { steady, stock } = await startBoth({ connection });
    const rows = Array.from({ length: 6 }, (_, index) =>
      Object.fromEntries(
        Object.entries(EXTREMES).flatMap(([name, values]) =>
          index < values.length ? [[name, values[index]]] : [],
        ),
      ),
    );
    for (const data of rows) {
      const created = await steady.sample.create({ data });
      expect(created).toMatchObject(data);
      expect(await stock.sample.findUnique({ where: { id: created.id } })).toEqual(created);
      const { id } = await stock.sample.create({ data });
      expect(await steady.sample.findUnique({ where: { id } })).toEqual({ ...created, id });
    }
    const raw = (prisma: PrismaClient) => prisma.$queryRaw`select * from sample`;
    expect(await raw(steady)).toEqual(await raw(stock));

    for (const [name, values] of Object.entries(EXTREMES)) {
      const where = { OR: values.map((equals) => ({ [name]: { equals } })) };
      const found = await steady.sample.count({ where });
      // MySQL finds no BIT(64) for the other adapter. What neither finds is the server's doing.
      if (found < 2 * values.length) expect(found, name).toBe(await stock.sample.count({ where }));
    }
  });

  it('answers queries, relations and aggregates', async () => {
    const { onBoth } = await startBoth();
    const [steady, stock] = await onBoth(async ({ author, post, sample }) => [
      await author.create({
        data: {
          id: 1,
          email: 'a',
          posts: { create: [1, 2].map((id) => ({ id, title: `t${id}` })) },
        },
        include: { posts: true, _count: true },
      }),
      await author.createMany({
        data: [1, 2].map((id) => ({ id, email: `e${id}` })),
        skipDuplicates: true,
      }),
      await author.updateMany({ data: { version: 0 } }),
      await post.findMany({ where: { title: { contains: 't' } }, cursor: { id: 1 }, skip: 1 }),
      await post.findMany({ take: -1, where: { author: { email: { in: ['a', 'b'] } } } }),
      await post.groupBy({
        by: ['authorId'],
        _count: true,
        _avg: { id: true },
        _sum: { id: true },
      }),
      await post.deleteMany({ limit: 1 }),
      await sample.create({ data: { id: 2n ** 62n, json: { a: [1, 'x'] }, big: 5n, double: 1.5 } }),
      await sample.count({ where: { json: { path: '$.a', array_contains: ['x'] } } }),
      await sample.count({ where: { json: { path: '$.a[0]', gt: 0 } } }),
      await sample.count({ where: { json: { path: '$.a[1]', string_contains: 'x' } } }),
      await sample.updateMany({ data: { big: { multiply: 2n ** 60n }, double: { divide: 7 } } }),
      await sample.aggregate({ _sum: { big: true, double: true }, _max: { id: true } }),
      await sample.update({ where: { id: 2n ** 62n }, data: { json: Prisma.JsonNull } }),
    ]);
    expect(steady).toEqual(stock);
  });

  it('binds and reads the values of raw queries', async () => {
    const { onBoth } = await startBoth();
    const date = new Date('2020-02-03T04:05:06.789Z');
    const [steady, stock] = await onBoth(async (prisma) => [
      await prisma.$executeRaw`insert into sample (id, dateTime, \`blob\`, bigU, json, flag, \`double\`)
        values (1, ${date}, ${BLOBS[1]}, ${2n ** 64n - 1n}, ${{ a: 1 }}, ${true}, ${0.1})`,
      await prisma.$queryRaw`select * from sample where id in (${Prisma.join([1, 2])}) limit ${1}`,
      await prisma.$queryRaw`select ${'?'} as text, ${null} as nothing, count(*) as count,
        sum(id) as sum, point(1, 2) as point, json_object('a', 1) as json from sample`,
      await prisma.$queryRaw`update sample set flag = false`,
      await prisma.$executeRaw`select 1`,
    ]);
    expect(steady).toEqual(stock);
  });

  it('gives the values of raw queries their types', async () => {
    const { onBoth, prisma: own } = await startBoth();
    expect(await own.$queryRaw`select id from sample limit ${2 ** 40}`).toEqual([]);
    const date = new Date('2020-02-03T04:05:06.789Z');
    const [steady, stock] = await onBoth(async (prisma) => [
      await prisma.sample.createMany({ data: [1, 2].map((id) => ({ id, int: id, json: {} })) }),
      await prisma.$queryRaw`select id from sample order by id limit ${'1'} offset ${'1'}`,
      await prisma.$queryRaw`select id from sample order by id limit ${'1'}, ${'5'}`,
      await prisma.$queryRaw`select ${1_704_067_200_000} - \`int\` as large, id / ${1000.5} as part,
        ${-1.5} as fraction, ${1e-7} as small, ${date} as date, ${'007'} as text from sample`,
      await prisma.$executeRaw`update sample set json = json_set(json, '$.flag', ${true},
        '$.decimal', ${new Decimal('1.5')}, '$.number', ${1.5}, '$.date', ${date})`,
      await prisma.sample.findMany({ select: { json: true } }),
    ]);
    expect(steady).toEqual(stock);
  });

  it('keeps a date a date in the functions of raw queries', async () => {
    const { steady, stock } = await startBoth();
    const date = new Date('2020-02-03T04:05:06.789Z');
    await steady.sample.create({ data: { dateTime: date } });
    const read = (prisma: PrismaClient) => prisma.$queryRaw<object[]>`select
      coalesce(dateTime, ${date}) as a, greatest(dateTime, ${date}) as b,
      ${date} + interval 0 day as c, date_add(${date}, interval ${0} day) as d,
      case when id = 0 then dateTime else ${date} end as e from sample`;
    const expected = [{ a: date, b: date, c: date, d: date, e: date }];
    expect(await read(steady)).toEqual(expected);
    // MariaDB takes no type from a placeholder's place.
    const [{ version }] = await stock.$queryRaw<[{ version: string }]>`select version() as version`;
    if (!/mariadb/i.test(version)) expect(await read(stock)).toEqual(expected);
  });

  it('gives the same codes, meta and messages for errors', async () => {
    const { onBoth, database } = await startBoth();
    await database.admin('alter table author add constraint positive check (version >= 0)');
    await database.admin('alter table note drop column text');
    await database.admin('alter table account modify cents int not null, add extra int not null');
    const [steady, stock] = await onBoth(async (prisma) => {
      const { author, post } = prisma;
      await author.create({ data: { id: 1, email: 'a', posts: { create: { title: 't' } } } });
      const calls = [
        author.create({ data: { email: 'a' } }),
        author.create({ data: { id: 1, email: 'b' } }),
        author.create({ data: { email: 'b', posts: { create: { title: 't' } } } }),
        post.create({ data: { title: 'u', authorId: -1 } }),
        author.delete({ where: { id: 1 } }),
        author.delete({ where: { id: -1 } }),
        author.create({ data: { email: 'long'.repeat(9) } }),
        author.create({ data: { email: 'c', version: -1 } }),
        prisma.sample.create({ data: { tiny: 128 } }),
        prisma.account.create({ data: { id: 9, cents: 0 } }),
        prisma.note.findMany(),
        prisma.missing.findMany(),
        prisma.$queryRaw`selec 1`,
        prisma.$executeRaw`update author set email = null`,
      ];
      const errors = [];
      for (const call of calls) errors.push(await rejection(call));
      errors.push(await rejection(prisma.$transaction([author.count(), calls[0]!])));
      return errors.map(({ name, code, meta, message }) => ({
        name,
        code,
        meta: JSON.parse(JSON.stringify(meta)),
        message: message.split('\n').at(-1),
      }));
    });
    expect(steady).toEqual(stock);
    expect(new Set(steady.map(({ code }) => code)).size).toBe(10);
  });

  it('tells Prisma whether the server can join relations', async () => {
    const { db, database } = await startPrisma();
    const stock = await stockAdapter(database.url).connect();
    onTestFinished(() => stock.dispose());
    const steady: typeof stock = await prismaAdapter(db).connect();
    expect(steady.getConnectionInfo!()).toEqual(stock.getConnectionInfo!());
  });
});

describe('unlike @prisma/adapter-mariadb', () => {
  it('calculates and compares with decimals exactly', async () => {
    const { steady } = await startBoth();
    const large = '12345678901234567890';
    const { id } = await steady.sample.create({ data: { decimal: `${large}.1` } });
    await steady.sample.create({ data: { decimal: `${large}.2` } });
    for (const increment of ['0.01', new Decimal('1e-30'), 0.001, 1e-7, '1e-8', '-1E+2', 1e21]) {
      await steady.sample.update({ where: { id }, data: { decimal: { increment } } });
    }
    await steady.$executeRaw`update sample set \`decimal\` = \`decimal\` + ${new Decimal('0.5')}
      where id = ${id}`;
    const sum = '1012345678901234567790.611000110000000000000000000001';
    const found = await steady.sample.findMany({
      where: { decimal: { in: [sum, `${large}.21`] } },
    });
    expect(found.map(({ decimal }) => decimal!.toFixed())).toEqual([sum]);
  });

  it('reads early years and the first result of a procedure, and FLOAT to six digits', async () => {
    const { onBoth, database, steady } = await startBoth();
    const [date] = dates('0001-01-01T00:00');
    const [own, stock] = await onBoth((prisma) =>
      prisma.sample.create({ data: { dateTime: date, float: 1.2345678 } }),
    );
    expect([own.dateTime, own.float]).toEqual([date, 1.23457]);
    expect(stock.dateTime).not.toEqual(date);
    expect(stock.float).toBeCloseTo(1.2345678, 6);

    await database.admin("create procedure two() begin select 'a' as text; select 2; end");
    expect(await steady.$queryRaw`call two()`).toEqual([{ text: 'a' }]);
  });
});
