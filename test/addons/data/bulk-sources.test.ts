import { EventEmitter, on, once } from 'node:events';
import { createReadStream, type ReadStream } from 'node:fs';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { PassThrough, pipeline, Readable } from 'node:stream';
import { parse } from 'csv-parse';
import { StatementRefusedError, TransactionTimeoutError } from 'nestjs-steady-mysql';
import { bulkInsert, bulkUpsert, BulkWriteError } from 'nestjs-steady-mysql/data';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { rejection } from '../../support/harness.js';
import { startWith } from './shop.js';

const lines = (count: number) => Array.from({ length: count }, (_, id) => `${id},n${id}`);
const toRow = (line: string) => ({ id: line.split(',')[0], name: line.split(',')[1] });
const rowsOf = (count: number) => lines(count).map(toRow);
const csv = () => parse({ columns: ['id', 'name'] });

const WRITES = [
  ['bulkInsert', 'once'],
  ['bulkInsert', 'per-chunk'],
  ['bulkUpsert', 'once'],
  ['bulkUpsert', 'per-chunk'],
] as const;

async function start(method = 'bulkInsert', commit = 'once') {
  const app = await startWith(['create table t (id int primary key, name varchar(9))']);
  const folder = await mkdtemp(join(tmpdir(), 'bulk-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  const [write, extra] =
    method === 'bulkInsert' ? [bulkInsert] : [bulkUpsert, { update: ['name'] }];
  return {
    ...app,
    write: (rows: unknown, more = {}) =>
      write(app.db, app.uow, { table: 't', rows, commit, ...extra, ...more } as any),
    file: async (content: string[]) => {
      const path = join(folder, 'rows.csv');
      await writeFile(path, content.join('\n'));
      return path;
    },
    /** Counts the whole rows, and removes all. */
    take: async () => {
      const [{ n }] = await app.database.admin(
        "select count(*) n from t where name = concat('n', id)",
      );
      await app.database.admin('delete from t');
      return n;
    },
  };
}

async function* mapped(source: AsyncIterable<any>, convert: (item: any) => unknown) {
  for await (const item of source) yield convert(item);
}

function untilClosed(stream: ReadStream) {
  return expect.poll(() => stream.closed).toBe(true);
}

/** Each is made in the same turn as the call, as in `rows: source()`. */
const SOURCES: Record<string, (path: string, count: number) => unknown> = {
  set: (_, count) => new Set(rowsOf(count)),
  iterator: (_, count) => rowsOf(count).values(),
  readline: (path) => mapped(createInterface({ input: createReadStream(path) }), toRow),
  'readline as a stream': (path) =>
    Readable.from(createInterface({ input: createReadStream(path) })).map(toRow),
  pipe: (path) => createReadStream(path).pipe(csv()),
  pipeline: (path) => pipeline(createReadStream(path), csv(), () => {}),
  compose: (path) => createReadStream(path).compose(csv()),
  'generator over a parser': (path) => mapped(createReadStream(path).pipe(csv()), (row) => row),
  'flowing stream': (_, count) => Readable.from(rowsOf(count)).on('data', () => {}),
  'web stream': (_, count) => (ReadableStream as any).from(rowsOf(count)),
  events: (_, count) => {
    const emitter = new EventEmitter();
    setImmediate(() => {
      for (const row of rowsOf(count)) emitter.emit('row', row);
      emitter.emit('end');
    });
    return (async function* () {
      for await (const [row] of on(emitter, 'row', { close: ['end'] })) yield row;
    })();
  },
};

describe.each(WRITES)("%s with commit: '%s'", (method, commit) => {
  it('writes every row of each kind of source', async () => {
    const { write, file, take } = await start(method, commit);
    for (const count of [0, 50, 1_100]) {
      const path = await file(lines(count));
      for (const [name, source] of Object.entries(SOURCES)) {
        const { rows } = await write(source(path, count));
        expect([rows, await take()], name).toEqual([count, count]);
      }
    }
  });

  it("rejects with a parser's error on an early line, and with a missing file", async () => {
    const { write, file, take } = await start(method, commit);
    const path = await file(['1,n1', '2,n2,surplus', '3,n3']);
    const causeOf = async (rows: unknown) => {
      const error = await rejection(write(rows));
      expect(error instanceof BulkWriteError).toBe(commit === 'per-chunk');
      return (error.cause ?? error).code;
    };
    for (const name of ['pipe', 'pipeline', 'compose', 'generator over a parser']) {
      expect(await causeOf(SOURCES[name]!(path, 0)), name).toBe('CSV_RECORD_INCONSISTENT_COLUMNS');
    }
    expect(await causeOf(SOURCES['pipeline']!(`${path}.missing`, 0))).toBe('ENOENT');
    expect(await take()).toBe(0);
  });

  it('closes its source, whatever stops it', async () => {
    const { write, file } = await start(method, commit);
    const path = await file(lines(20_000));
    const failures = [
      { chunkRows: 0 },
      { table: 'missing' },
      { table: 'account' },
      { transaction: { signal: AbortSignal.abort() } },
      { onProgress: () => Promise.reject(new Error('Stop.')), chunkRows: 1 },
    ];
    for (const options of failures) {
      const input = createReadStream(path, { highWaterMark: 256 });
      await rejection(
        write(
          pipeline(input, csv(), () => {}),
          options,
        ),
      );
      await untilClosed(input);

      const cancel = vi.fn();
      const web = new ReadableStream({ pull: (to) => to.enqueue(toRow('1,n1')), cancel });
      await rejection(write(web, options));
      await expect.poll(() => cancel.mock.calls.length).toBe(1);

      const generator = (function* () {
        yield* rowsOf(5_000).slice(2);
      })();
      await rejection(write(generator, options));
      expect(generator.next().done).toBe(true);
    }
  });
});

describe('a source', () => {
  it('that fails after a refused call does not end the process', async () => {
    const { write, file } = await start();
    const input = createReadStream(`${await file([])}.missing`);
    await expect(write(input, { chunkRows: 0 })).rejects.toThrow(/chunkRows/);
    await untilClosed(input);
  });

  it('that stalls is closed when the transaction times out', async () => {
    const { write } = await start();
    const rows = new PassThrough({ objectMode: true });
    const closed = once(rows, 'close').catch(() => {});
    await expect(write(rows, { transaction: { timeoutMs: 20 } })).rejects.toThrow(
      TransactionTimeoutError,
    );
    await closed;
    expect(rows.destroyed).toBe(true);
  });

  it('keeps its first row when the connection is found dead', async () => {
    const { write, proxy, take, file } = await start();
    const path = await file(lines(50));
    const lost = proxy.inject({
      match: /^show variables like 'max_all/,
      when: 'before',
      fault: 'reset',
    });
    await write(SOURCES['readline']!(path, 50));
    expect([lost.count, await take()]).toEqual([1, 50]);
  });

  it('runs its own queries in the transaction, and never loses them to a retry', async () => {
    const { db, write, proxy, take, stored } = await start();
    async function* noting(rows: unknown[]) {
      await db.insertInto('note').values({ text: 'import' }).execute();
      yield* rows;
    }
    await rejection(write(noting([...rowsOf(1), ...rowsOf(1)])));
    for (const match of [/^show variables like 'max_all/, /^show columns/]) {
      proxy.inject({ match, when: 'after', fault: 'reset' });
      await rejection(write(noting(rowsOf(2))));
    }
    expect([await take(), await stored()]).toEqual([0, []]);

    await write(noting(rowsOf(2)));
    expect([await take(), await stored()]).toEqual([2, ['import']]);
  });
});

describe("a query's stream", () => {
  async function startCopy(count: number) {
    const app = await start();
    await app.database.admin('create table origin like t');
    await app.database.admin('insert into origin values ?', [rowsOf(count).map(Object.values)]);
    return { ...app, query: app.db.selectFrom('origin').selectAll() };
  }

  it.each([1, 2_500])(
    'of %i rows is refused in a transaction, with advice that works',
    async (count) => {
      const { write, take, query, pool, repository } = await startCopy(count);
      const error = await rejection(write(query.stream()));
      expect(error).toBeInstanceOf(StatementRefusedError);
      expect(error.message).toMatch(/execute\(\).*pages.*per-chunk/);
      expect([await take(), pool.stats().inUse]).toEqual([0, 0]);

      const origin = repository('origin', { maxPageSize: 700 });
      async function* pages() {
        let after: string | null = null;
        do {
          const page: any = await origin.list({ limit: 700, after });
          yield* page.rows;
          after = page.nextCursor;
        } while (after);
      }
      await write(await query.execute());
      expect(await take()).toBe(count);
      await write(pages());
      expect(await take()).toBe(count);
      await write(query.stream(), { commit: 'per-chunk' });
      expect(await take()).toBe(count);
    },
  );

  it('gives its connection back when the write fails', async () => {
    const { write, query, pool } = await startCopy(2_500);
    for (const table of ['missing', 'origin']) {
      await rejection(write(query.stream(), { commit: 'per-chunk', table }));
      await expect.poll(() => pool.stats().inUse).toBe(0);
    }
  });
});
