import { CamelCasePlugin } from 'kysely';
import {
  DeadlockError,
  InvalidInputError,
  OutcomeUnknownError,
  PropagationError,
  TransactionAbortedError,
  UniqueViolationError,
} from 'nestjs-steady-mysql';
import { bulkInsert, type BulkReport, bulkUpsert, BulkWriteError } from 'nestjs-steady-mysql/data';
import { describe, expect, expectTypeOf, it, onTestFinished } from 'vitest';
import { canStartServers, startPrivateServer } from '../../support/database.js';
import type { Command } from '../../support/fault-proxy.js';
import { DEADLOCK, rejection, startApp } from '../../support/harness.js';
import { startWith } from './shop.js';

const texts = (count: number) => Array.from({ length: count }, (_, index) => `n${index}`);
const notes = (count: number) => texts(count).map((text) => ({ text }));
const insertOf = (text: string) => new RegExp(`^insert.*'${text}'`);

async function* streamOf<Row>(rows: Iterable<Row> | AsyncIterable<Row>) {
  yield* rows;
}

function nthCommit(n: number) {
  return (command: Command) =>
    command.type === 'query' && command.sql.startsWith('commit') && --n === 0;
}

describe('a bulk write', () => {
  it('keeps its producer within a chunk of what is written', async () => {
    const { db, uow, pool, stored } = await startApp();
    let written = 0;
    let furthestAhead = 0;
    pool.on('query', ({ sql, rowCount }) => (written += sql.startsWith('insert') ? rowCount : 0));
    async function* produce() {
      const reused = { text: '' };
      for (let index = 0; index < 10_500; index++) {
        furthestAhead = Math.max(furthestAhead, index + 1 - written);
        yield Object.assign(reused, { text: `n${index}` });
      }
    }

    const report = await bulkInsert(db, uow, { table: 'note', rows: produce() });

    expectTypeOf(report).toEqualTypeOf<BulkReport>();
    expect(report).toEqual({ rows: 10_500, chunks: 11 });
    expect(furthestAhead).toBe(1_000);
    expect(await stored()).toEqual(texts(10_500));
  });

  it.runIf(canStartServers)('stays below max_allowed_packet, whatever escaping adds', async () => {
    const server = await startPrivateServer({ args: ['--max-allowed-packet=32K'] });
    onTestFinished(() => server.stop());
    const { db, uow, database } = await startApp({}, { server });
    await database.admin('create table t (id int primary key, a text, b blob)');
    const cells = [
      { a: "'".repeat(3_000) },
      { a: '😀'.repeat(900) },
      { b: Buffer.alloc(4_000, 255) },
      {},
    ];
    const rows = Array.from({ length: 40 }, (_, id) => ({ id, a: undefined, ...cells[id % 4] }));
    rows.push({ id: 40, a: 'x'.repeat(30_000) });
    const write = (some: object[]) =>
      bulkInsert<any, 't'>(db as any, uow, { table: 't', rows: some });

    expect((await write(rows)).chunks).toBeLessThan(15);

    const expected = rows.map((row) => ({ b: null, ...row, a: row.a ?? null }));
    const tooLarge = write([{ id: 50 }, { id: 51, a: 'x'.repeat(40_000) }]);
    await expect(tooLarge).rejects.toThrow(/max_allowed_packet is 32768/);
    expect(await database.admin('select * from t order by id')).toEqual(expected);
  });

  it('upserts the listed columns only, under CamelCasePlugin', async () => {
    const { db, uow, database } = await startWith(
      [
        'create table tax_rate (id int primary key, per_mille int, label varchar(9), row_version int default 1)',
        "insert into tax_rate values (1, 70, 'old', 1)",
      ],
      { kysely: { plugins: [new CamelCasePlugin()] } },
    );
    const upsert = (rows: object[]) =>
      bulkUpsert(db, uow, {
        table: 'taxRate',
        rows,
        update: ['perMille'],
        set: { rowVersion: (eb: any) => eb('rowVersion', '+', 1) },
      });

    await upsert([1, 2].map((id) => ({ id, perMille: 190, label: 'new' })));
    await expect(upsert([{ id: 1, label: 'x' }])).rejects.toThrow(/Row 1 lacks "perMille"/);

    expect(await database.admin('select * from tax_rate order by id')).toEqual([
      { id: 1, per_mille: 190, label: 'old', row_version: 2 },
      { id: 2, per_mille: 190, label: 'new', row_version: 1 },
    ]);
  });

  it('takes no rows, and rows of defaults', async () => {
    const { db, uow, stored } = await startApp();
    expect(await bulkInsert(db, uow, { table: 'note', rows: [] })).toEqual({ rows: 0, chunks: 0 });
    await bulkInsert(db, uow, { table: 'note', rows: [{}, {}] as any[] });
    expect(await stored()).toEqual([null, null]);
  });

  it('names a bad row or option, and commits nothing', async () => {
    const { db, uow, stored } = await startApp();
    for (const bad of [null, { 'text`) -- ': 1 }, { text: {} }, { text: NaN }]) {
      const rows = [...notes(2), bad as any];
      const error = await rejection(bulkInsert(db, uow, { table: 'note', rows, chunkRows: 1 }));
      expect(error).toBeInstanceOf(InvalidInputError);
      expect(error.message).toMatch(/row 3/i);
    }
    const good = { table: 'note', rows: notes(1) } as const;
    // @ts-expect-error A row lacks its cents.
    await rejection(bulkInsert(db, uow, { table: 'account', rows: [{ id: 9 }] }));
    // @ts-expect-error There is no such column.
    await expect(bulkUpsert(db, uow, { ...good, update: ['cents'] })).rejects.toThrow(
      /update names/,
    );
    await expect(bulkInsert(db, uow, { ...good, rows: 'abc' as any })).rejects.toThrow(/rows must/);
    await expect(bulkInsert(db, uow, { ...good, chunkRows: 0 })).rejects.toThrow(/chunkRows/);
    await expect(bulkInsert(db, (await startApp()).uow, good)).rejects.toThrow(
      /different databases/,
    );
    expect(await stored()).toEqual([]);
  });
});

describe("with commit: 'once'", () => {
  const options = { table: 'note', chunkRows: 2 } as const;

  it('retries an array from its start', async () => {
    const { db, uow, proxy, stored } = await startApp();
    const lost = proxy.inject({ match: insertOf('n2'), when: 'after', fault: 'reset' });
    expect(await bulkInsert(db, uow, { ...options, rows: notes(5) })).toEqual({
      rows: 5,
      chunks: 3,
    });
    expect(lost.count).toBe(1);
    expect(await stored()).toEqual(texts(5));
  });

  it('retries with an iterable only if its first statement fails, and closes it', async () => {
    const { db, uow, proxy, stored, events } = await startApp();
    proxy.inject({ match: /^show variables like 'max_allowed/, when: 'after', fault: 'reset' });
    proxy.inject({ match: insertOf('n2'), when: 'before', fault: DEADLOCK });
    const rows = streamOf(notes(9));

    await expect(bulkInsert(db, uow, { ...options, rows })).rejects.toThrow(DeadlockError);

    expect(events('retry')).toHaveLength(1);
    expect((await rows.next()).done).toBe(true);
    expect(await stored()).toEqual([]);
  });

  it.each([
    ['before', /^show variables like 'max_allowed/],
    ['during', insertOf('n2')],
    ['after', /^update/],
  ])(
    'keeps an outer transaction that fails %s it from retrying without the rows',
    async (_, match) => {
      const { db, uow, proxy, stored, add } = await startApp();
      proxy.inject({ match, when: 'before', fault: DEADLOCK });
      const upload = notes(5).values();

      const outer = uow.run(async () => {
        await bulkInsert(db, uow, { ...options, rows: streamOf(upload) });
        await add(1, 1);
      });

      await expect(outer).rejects.toThrow(DeadlockError);
      expect(await stored()).toEqual([]);
    },
  );

  it('keeps an outer transaction from retrying with a generator that was closed unread', async () => {
    const { db, uow, proxy, events } = await startApp();
    proxy.inject({ match: /^show variables like 'max_allowed/, when: 'after', fault: 'reset' });
    const rows = (function* () {
      yield* notes(3);
    })();
    await rejection(uow.run(() => bulkInsert(db, uow, { ...options, rows })));
    expect(events('retry')).toEqual([]);
  });

  it('commits no part when an outer transaction catches its failure', async () => {
    const { db, uow, stored } = await startApp();
    async function* broken() {
      yield* notes(3);
      throw new Error('The upload broke off.');
    }
    const outer = uow.run(() => rejection(bulkInsert(db, uow, { ...options, rows: broken() })));
    await expect(outer).rejects.toThrow(TransactionAbortedError);
    expect(await stored()).toEqual([]);
  });
});

describe("with commit: 'per-chunk'", () => {
  const options = { table: 'note', commit: 'per-chunk', chunkRows: 2 } as const;

  it('retries a chunk of an iterable, and reports what is committed', async () => {
    const { db, uow, proxy, stored } = await startApp();
    const lost = proxy.inject({ match: insertOf('n2'), when: 'after', fault: 'reset' });
    const progress: number[][] = [];
    const onProgress = async ({ rows }: BulkReport) =>
      progress.push([rows, (await stored()).length]);

    await bulkInsert(db, uow, { ...options, rows: streamOf(notes(5)), onProgress });

    expect(lost.count).toBe(1);
    expect(progress).toEqual([2, 4, 5].map((count) => [count, count]));
    expect(await stored()).toEqual(texts(5));
  });

  it('says how far it got', async () => {
    const { db, uow, value } = await startApp();
    const rows = [6, 7, 8, 1, 9].map((id) => ({ id, cents: 0 }));
    const error = await rejection(bulkInsert(db, uow, { ...options, table: 'account', rows }));
    expect(error).toBeInstanceOf(BulkWriteError);
    expect(error).toMatchObject({
      kind: 'partial-write',
      transient: false,
      storedRows: 2,
      unknownRows: 0,
    });
    expect(error.cause).toBeInstanceOf(UniqueViolationError);
    expect(await value('select max(id) from account')).toBe(7);
  });

  it('says which rows are in doubt, or finds out with verifyCommit', async () => {
    const { db, uow, proxy, stored } = await startApp();
    proxy.inject({ match: nthCommit(2), when: 'after', fault: 'reset' });
    const error = await rejection(bulkInsert(db, uow, { ...options, rows: notes(5) }));
    expect(error).toMatchObject({ kind: 'outcome-unknown', storedRows: 2, unknownRows: 2 });
    expect(error.cause).toBeInstanceOf(OutcomeUnknownError);
    expect(await stored()).toEqual(texts(4));

    const lost = proxy.inject({ match: nthCommit(1), when: 'after', fault: 'reset' });
    await bulkInsert(db, uow, {
      ...options,
      rows: notes(7).slice(4),
      transaction: { verifyCommit: true },
    });
    expect(lost.count).toBe(1);
    expect(await stored()).toEqual(texts(7));
  });

  it('is refused inside a transaction', async () => {
    const { db, uow } = await startApp();
    const outer = uow.run(() => bulkInsert(db, uow, { ...options, rows: notes(1) }));
    await expect(outer).rejects.toThrow(PropagationError);
  });
});

describe('an error about a row', () => {
  it.each(['once', 'per-chunk'] as const)('counts from the source, with %s', async (commit) => {
    const { db, uow } = await startWith(['create table t (id int primary key, n int)']);
    const rows = Array.from({ length: 40 }, (_, id) => ({ id, n: id === 33 ? 'x' : 1 }));
    const error = await rejection(bulkInsert(db, uow, { table: 't', rows, chunkRows: 10, commit }));
    const { message, stack } = commit === 'once' ? error : error.cause;
    expect(message).toMatch(/^Incorrect integer value.* at row 34$/);
    expect(stack).toContain(message);
  });

  it('names an unknown column, unless the names may be values', async () => {
    const { db, uow } = await startWith([]);
    const messageFor = async (row: object) =>
      (await rejection(bulkInsert(db, uow, { table: 'note', rows: [row] }))).message;
    const start = 'Row 1 names a column that does not exist';
    expect(await messageFor({ text: 'a', txet: 'b' })).toBe(`${start}: "txet".`);
    expect(await messageFor({ '\uFEFFtext': 'a' })).toBe(`${start}: "\\u{feff}text".`);
    expect(await messageFor({ text: 'a', 'x"\ny': 'b' })).toBe(`${start}: "x\\"\\ny".`);
    expect(await messageFor({ text: 'a', ['x'.repeat(999)]: 'b' })).toHaveLength(start.length + 69);
    const headerless = await messageFor({ ann: 'bob', hunter2: 'secret' });
    expect(headerless).toContain('header');
    expect(headerless).not.toMatch(/ann|hunter2/);
  });
});
