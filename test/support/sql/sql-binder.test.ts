import fc from 'fast-check';
import { CompiledQuery, type Kysely } from 'kysely';
import { DatabaseConfigError, InvalidInputError, StatementRefusedError } from 'nestjs-steady-mysql';
import { describe, expect, it } from 'vitest';
import { flavour } from '../database.js';
import { startApp } from '../harness.js';
import { seeded } from '../seeded.js';
import { spellings } from './spelling.js';

const awkward = fc.constantFrom(
  ...'\'"`\\?%_;#\0\n\r\b\t\x1a ¥₩ʼ＇表'.split(''),
  '-- ',
  '/*',
  '*/',
);
const anyCharacter = fc.string({ unit: 'binary', minLength: 1, maxLength: 1 });
const strings = fc.string({ unit: fc.oneof(awkward, awkward, anyCharacter) });
const bytes = fc.uint8Array().map((array) => Buffer.from([0, ...array]).subarray(1));
const numbers = fc.oneof(fc.maxSafeInteger(), fc.double({ noNaN: true, noDefaultInfinity: true }));
const bigints = fc.bigInt({ min: -(2n ** 63n), max: 2n ** 64n - 1n });
// The range that DATETIME is documented to hold.
const [min, max] = [new Date('1000-01-01Z'), new Date('9999-12-31T23:59:59.999Z')];
const dates = fc.date({ min, max, noInvalidDate: true });

async function select(db: Kysely<any>, sql: string, ...parameters: unknown[]) {
  const { rows } = await db.executeQuery<any>(CompiledQuery.raw(sql, parameters));
  expect(rows).toHaveLength(1);
  return rows[0];
}

const startIn = (mode: string) =>
  startApp({ onConnect: (connection) => connection.query('set sql_mode = ?', [mode]) as any });

async function expectRoundTrips(db: Kysely<any>, runs: number) {
  const property = fc.asyncProperty(strings, strings, async (a, b) => {
    expect(await select(db, 'select ? as a, ? as b', a, b)).toEqual({ a, b });
  });
  await fc.assert(property, seeded(runs));
}

describe.each(['', 'NO_BACKSLASH_ESCAPES', 'ANSI'])('with sql_mode "%s"', (mode) => {
  it('any value comes back from the server as that one value', async () => {
    const { db } = await startIn(mode);
    const sql =
      'select ? as s, ? as b, 0e0-? as n, concat(?) as i, cast(? as datetime(3)) as d, ? as t';
    const values = fc.tuple(strings, bytes, numbers, bigints, dates, strings);
    const property = fc.asyncProperty(values, async ([s, b, n, i, d, t]) => {
      const row = await select(db, sql, s, b, n, i, d, t);
      expect({ ...row, n: 0 - row.n }).toEqual({ s, b, n: n + 0, i: String(i), d, t });
    });
    await fc.assert(property, seeded(200));
  });

  it('placeholders are found where the server would find them', async () => {
    const { db } = await startIn(mode);
    const statement = "select ? as a , length( 'text' ) as b , ? as c";
    // In ANSI mode, double quotes enclose a name.
    const texts = spellings([statement], mode !== 'NO_BACKSLASH_ESCAPES').filter(
      ({ spelled }) => mode !== 'ANSI' || !spelled.includes('"'),
    );
    const property = fc.asyncProperty(texts, strings, strings, async ({ spelled }, a, c) => {
      const row = Object.values(await select(db, spelled, a, c));
      expect(row).toEqual([a, expect.any(Number), c]);
    });
    await fc.assert(property, seeded(150));
  });
});

describe('a string stays one value', () => {
  it('when a borrower changes the mode, and for the next borrower', async () => {
    const { db } = await startApp({ pool: { max: 1 } });
    await db.connection().execute(async (connection) => {
      await connection.executeQuery(CompiledQuery.raw("set sql_mode = 'NO_BACKSLASH_ESCAPES'"));
      await expectRoundTrips(connection, 30);
    });
    await expectRoundTrips(db, 30);
  });

  // The server restores the mode after each of these, but its status flag can stay as it was set.
  it.each([
    'call sets_mode()',
    'select sets_mode()',
    ...(flavour === 'mariadb' ? ["set statement sql_mode = 'NO_BACKSLASH_ESCAPES' for do 1"] : []),
  ])('after %s', async (sql) => {
    const { db, database, uow, value } = await startApp({ pool: { max: 1 } });
    const set = "set sql_mode = 'NO_BACKSLASH_ESCAPES'";
    await database.admin(`create procedure sets_mode() ${set}`);
    await database.admin(
      `create function sets_mode() returns int no sql begin ${set}; return 1; end`,
    );
    await uow.run(async () => {
      await value(sql);
      await expectRoundTrips(db, 30);
    });
    await expectRoundTrips(db, 30);
  });

  it.each(['latin1', 'gbk', 'big5', 'sjis', 'cp932', 'ujis', 'euckr'])(
    'in the character set %s, unless that is refused',
    async (charset) => {
      const app = await startApp({ connection: { charset } }).catch((error) => error);
      if (app instanceof Error) return expect(app).toBeInstanceOf(DatabaseConfigError);
      const property = fc.asyncProperty(strings, async (text) => {
        const row = await select(app.db, 'select ? as a, ? as b', text, 'end').catch((error) => {
          if (!(error instanceof InvalidInputError)) throw error;
          return { a: '', b: 'end' };
        });
        expect(row).toEqual({ a: expect.any(String), b: 'end' });
      });
      await fc.assert(property, seeded(100));
    },
  );
});

describe('whatever a request can hold', () => {
  it('is bound as one value, or refused before it is sent', async () => {
    const { db } = await startApp();
    const anything = fc.oneof(
      fc.anything({ withDate: true, withSet: true, withBoxedValues: true, withTypedArray: true }),
      fc.date(),
      fc.constantFrom<unknown>(NaN, -Infinity, new Date(NaN), [], [1, 2], '\ud800', "\udc00'", {
        toSqlString: () => '1, 2',
      }),
    );
    const property = fc.asyncProperty(anything, async (value) => {
      const row = await select(db, 'select ? as a, 7 as b', value).catch((error) => error);
      if (row instanceof Error) expect(row).toBeInstanceOf(InvalidInputError);
      else expect([Object.keys(row), row.b]).toEqual([['a', 'b'], 7]);
    });
    await fc.assert(property, seeded(200));
    await expect(select(db, "select '?'", 1)).rejects.toThrow(StatementRefusedError);
  });
});
