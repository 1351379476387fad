import { Injectable } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { createCache } from 'cache-manager';
import { CamelCasePlugin, type KyselyPlugin, sql } from 'kysely';
import {
  DatabaseConfigError,
  DatabaseModule,
  EncodingError,
  withQueryOptions,
} from 'nestjs-steady-mysql';
import { InjectQueryCache, QueryCache, QueryCacheModule } from 'nestjs-steady-mysql/cache';
import { withRollback } from 'nestjs-steady-mysql/testing';
import { describe, expect, expectTypeOf, it, onTestFinished, vi } from 'vitest';
import { deferred, prepareDatabase, rejection, type Schema } from '../../support/harness.js';
import { BALANCE, HOUR, openStore, startInstance } from './instances.js';

describe('a cached read', () => {
  it.each([
    ['memory', () => undefined],
    ['cache-manager', () => createCache()],
  ])('is kept in %s for each parameter, until one of its tags is invalidated', async (_, store) => {
    const { url, database } = await prepareDatabase();
    const { cache, balance, rows } = await startInstance(url, { store: store() });
    expectTypeOf(await rows(1)).toEqualTypeOf<{ cents: number }[]>();
    await balance(2);
    await database.admin('update account set cents = id');

    expect([await balance(1), await balance(2), await balance(3)]).toEqual([1000, 1000, 3]);
    await cache.invalidate(['account:1', 'unused']);
    expect([await balance(1), await balance(2)]).toEqual([1, 1000]);
    await cache.clear();
    expect(await balance(2)).toBe(2);
    expect(cache.stats()).toEqual({ hits: 3, misses: 5, shared: 0, bypassed: 0, storeFailures: 0 });
  });

  it("is never older than the reader's own TTL", async () => {
    const { url, database } = await prepareDatabase();
    const { balance } = await startInstance(url, { store: openStore() });
    await balance(1, 10 * HOUR);
    await database.admin('update account set cents = 5');
    const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + 2 * HOUR);
    onTestFinished(() => clock.mockRestore());

    expect(await balance(1, 10 * HOUR)).toBe(1000);
    expect(await balance(1, HOUR)).toBe(5);
  });

  it('goes past the cache inside a transaction, and leaves nothing uncommitted in it', async () => {
    const { balance, uow, db } = await startInstance((await prepareDatabase()).url);
    await balance(1);
    await uow.run(async () => {
      await db.updateTable('account').set({ cents: 5 }).execute();
      expect([await balance(1), await balance(2)]).toEqual([5, 5]);
      uow.setRollbackOnly();
    });
    expect([await balance(1), await balance(2)]).toEqual([1000, 1000]);
  });

  it('gives Dates, Buffers and bigints back as they went in, under plugins', async () => {
    const bigints: KyselyPlugin = {
      transformQuery: ({ node }) => node,
      transformResult: async ({ result }) => ({
        ...result,
        rows: result.rows.map((row) => ({ ...row, big: BigInt(row['big'] as string) })),
      }),
    };
    const plugins = [new CamelCasePlugin(), bigints];
    const { cache } = await startInstance(
      (await prepareDatabase()).url,
      {},
      { kysely: { plugins } },
    );
    const cells = [
      sql`cast('2024-02-29 01:02:03.456' as datetime(3))`.as('madeAt'),
      sql`${Uint8Array.of(0, 255)}`.as('bytes'),
      sql`${2n ** 63n}`.as('big'),
      sql`null`.as('nothing'),
    ];
    const read = () => cache.read((db) => db.selectNoFrom(cells), { ttlMs: HOUR });
    const row = {
      madeAt: new Date('2024-02-29T01:02:03.456Z'),
      bytes: Buffer.of(0, 255),
      big: 2n ** 63n,
      nothing: null,
    };

    expect([await read(), await read()]).toStrictEqual([[row], [row]]);
    expect(cache.stats().hits).toBe(1);
  });

  it('stays within maxBytes, and keeps what is in use', async () => {
    const { cache } = await startInstance((await prepareDatabase()).url, { maxBytes: 10_000 });
    const read = (length: number) =>
      cache.read((db) => db.selectNoFrom(sql`repeat('x', ${length})`.as('text')), { ttlMs: HOUR });
    for (let length = 1_000; length < 1_010; length++) {
      await read(1);
      await read(length);
    }
    await read(20_000);
    expect(cache.stats()).toMatchObject({ hits: 9, misses: 12 });

    for (const length of [1, 1_009, 1_000, 20_000]) await read(length);

    expect(cache.stats()).toMatchObject({ hits: 11, misses: 14 });
  });
});

describe('concurrent misses', () => {
  it('share one query, and not their rows', async () => {
    const { url, proxy } = await prepareDatabase();
    const { rows, cache } = await startInstance(url);

    const results = await Promise.all(Array.from({ length: 20 }, () => rows()));
    results[0]![0]!.cents = 0;
    (await rows())[0]!.cents = 0;

    expect([...results.slice(1), await rows()]).toEqual(Array(20).fill([{ cents: 1000 }]));
    expect(
      proxy.commands.filter((each) => each.type === 'query' && BALANCE.test(each.sql)),
    ).toHaveLength(1);
    expect(cache.stats()).toMatchObject({ misses: 1, shared: 19, hits: 2 });
  });

  it('share a failure, which is not kept', async () => {
    const { url, proxy } = await prepareDatabase();
    const { balance } = await startInstance(url);
    proxy.inject({
      match: BALANCE,
      when: 'before',
      fault: { errno: 1142, sqlState: '42000', message: 'Denied' },
    });
    const errors = await Promise.all([rejection(balance()), rejection(balance())]);
    expect(errors).toMatchObject([{ errno: 1142 }, { errno: 1142 }]);
    expect(await balance()).toBe(1000);
  });

  it('outlast the abort of the caller who began the query', async () => {
    const { url, proxy } = await prepareDatabase();
    const { balance, cache } = await startInstance(url);
    const held = proxy.inject({ match: BALANCE, when: 'after', fault: 'hold' });
    const controller = new AbortController();
    const first = rejection(withQueryOptions({ signal: controller.signal }, () => balance()));
    await held.fired;
    const second = balance();
    await expect.poll(() => cache.stats().shared).toBe(1);

    controller.abort('gone');

    expect(await first).toBe('gone');
    held.release();
    expect(await second).toBe(1000);
  });
});

describe('a failing store', () => {
  async function startWithout() {
    const { url, ...rest } = await prepareDatabase();
    const store = openStore();
    store.get.mockRejectedValue(new Error('Down.'));
    const queries = () => rest.proxy.commands.filter((each) => BALANCE.test(each.sql)).length;
    return { ...rest, ...(await startInstance(url, { store })), queries };
  }

  it('leaves concurrent reads sharing one query, and not their rows', async () => {
    const { rows, cache, queries } = await startWithout();
    const results = await Promise.all(Array.from({ length: 200 }, () => rows()));
    results[0]![0]!.cents = 0;
    expect(results.slice(1)).toEqual(Array(199).fill([{ cents: 1000 }]));
    expect([queries(), cache.stats().bypassed]).toEqual([1, 200]);
  });

  it('does not let a read join a query that began before it', async () => {
    const { balance, proxy, database, queries } = await startWithout();
    const held = proxy.inject({ match: BALANCE, when: 'after', fault: 'hold' });
    const slow = balance();
    await held.fired;
    await database.admin('update account set cents = 5');

    expect(await Promise.all([balance(), balance(), balance()])).toEqual([5, 5, 5]);
    held.release();
    expect([await slow, queries()]).toEqual([1000, 2]);
  });

  it('is not what a pause of the event loop means', async () => {
    const map = openStore();
    // As with a socket, an answer needs turns of the event loop.
    const turn = () => new Promise((resolve) => setImmediate(resolve));
    const store = {
      ...map,
      get: (key: string) =>
        turn()
          .then(turn)
          .then(turn)
          .then(() => map.get(key)),
    };
    const { url } = await prepareDatabase();
    const { balance, cache } = await startInstance(url, { store, storeTimeoutMs: 250 });
    await balance();

    const reading = balance();
    await turn();
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);

    expect(await reading).toBe(1000);
    expect(cache.stats()).toMatchObject({ hits: 1, bypassed: 0, storeFailures: 0 });
  });
});

describe('a test transaction', () => {
  it('caches and invalidates as usual, and leaves no row to later tests or other apps', async () => {
    const { url } = await prepareDatabase();
    const store = openStore();
    const { app, balance, setBalance, cache } = await startInstance(url, { store });
    const other = await startInstance(url, { store });
    await withRollback(app, async () => {
      expect(await balance()).toBe(1000);
      await setBalance(5);
      expect([await balance(), await balance(), await other.balance()]).toEqual([5, 5, 1000]);
      expect([await balance(), cache.stats().hits]).toEqual([5, 2]);
    });
    expect([await withRollback(app, balance), await balance()]).toEqual([1000, 1000]);
  });

  it('leaves no row through a read that began before it', async () => {
    const store = openStore();
    const { app, balance, db } = await startInstance((await prepareDatabase()).url, { store });
    const answer = deferred();
    store.get.mockImplementationOnce(() => answer.promise);
    const early = balance();
    await withRollback(app, async () => {
      await db.updateTable('account').set({ cents: 5 }).execute();
      answer.resolve();
      expect(await early).toBe(5);
    });
    expect(await balance()).toBe(1000);
  });
});

describe('the store', () => {
  it('sees no SQL, parameter or tag in a key', async () => {
    const store = openStore();
    const { cache } = await startInstance((await prepareDatabase()).url, {
      store,
      namespace: 'shop',
    });
    await cache.read((db) => db.selectFrom('note').selectAll().where('text', '=', 'secret'), {
      ttlMs: HOUR,
      tags: ['secret'],
    });
    expect([...store.map.keys()]).toEqual(
      Array(3).fill(expect.stringMatching(/^shop:(tag|rows):[\w-]{43}$/)),
    );
    expect([...store.map].join()).not.toContain('secret');
  });

  it('may hold a damaged entry, or one of another format, which is a miss', async () => {
    const store = openStore();
    const { balance, cache } = await startInstance((await prepareDatabase()).url, { store });
    await balance();
    const [key] = store.keys('rows');
    const good = store.map.get(key!)!;
    const others = [
      good.slice(0, -5),
      good.replace('"entry":1', '"entry":2'),
      good.replace('"format":1', '"format":2'),
      good.replace('"rows"', '"lines"'),
      '{"format":1,"value":null}',
      { cents: 1 } as any,
    ];
    for (const text of others) {
      store.map.set(key!, text);
      expect(await balance()).toBe(1000);
    }
    expect(cache.stats()).toMatchObject({ hits: 0, misses: 7 });
  });

  it('can serve two named databases without mixing them', async () => {
    @Injectable()
    class Caches {
      constructor(
        readonly main: QueryCache<Schema>,
        @InjectQueryCache('b') readonly other: QueryCache<Schema>,
      ) {}
    }
    const [main, other, store] = [await prepareDatabase(), await prepareDatabase(), openStore()];
    await other.database.admin('update account set cents = 5');
    const app = await Test.createTestingModule({
      imports: [
        DatabaseModule.forRoot({ url: main.url }),
        DatabaseModule.forRoot({ url: other.url, name: 'b' }),
        QueryCacheModule.forRoot({ store }),
        QueryCacheModule.forRootAsync({ database: 'b', useFactory: async () => ({ store }) }),
      ],
      providers: [Caches],
    }).compile();
    onTestFinished(() => app.close());
    const read = (cache: QueryCache<Schema>) =>
      cache.read((db) => db.selectFrom('account').select('cents').limit(1), { ttlMs: HOUR });

    expect(await read(app.get(Caches).main)).toEqual([{ cents: 1000 }]);
    expect(await read(app.get(Caches).other)).toEqual([{ cents: 5 }]);
    expect(store.keys('rows')).toHaveLength(2);
  });
});

describe('misuse', () => {
  it('is named', async () => {
    const { url } = await prepareDatabase();
    const { cache, db, balance } = await startInstance(url);
    const loose = cache as any;
    const all = () => db.selectFrom('account').selectAll();
    const ttl = { ttlMs: 1 };
    await expect(loose.read(all, { ttl: 5 })).rejects.toThrow(/did you mean "ttlMs"/);
    await expect(loose.read(all)).rejects.toThrow(/ttlMs must be/);
    await expect(loose.read(all(), ttl)).rejects.toThrow(/takes a function/);
    await expect(loose.invalidate('accounts')).rejects.toThrow(/list of non-empty strings/);
    await expect(loose.write(() => db.deleteFrom('account'))).rejects.toThrow(DatabaseConfigError);
    // @ts-expect-error It is no SELECT.
    await expect(cache.read((own) => own.deleteFrom('account'), ttl)).rejects.toThrow(/SELECT/);
    expect(await balance()).toBe(1000);
    await expect(startInstance(url, { store: 'redis' as any })).rejects.toThrow(
      /must have get and set/,
    );
    await expect(startInstance(url, { store: openStore(), maxBytes: 5_000 })).rejects.toThrow(
      /maxBytes/,
    );
  });

  it('includes a result that would not come back whole', async () => {
    const typeCast = () => new Map();
    const { balance } = await startInstance(
      (await prepareDatabase()).url,
      {},
      { connection: { typeCast } },
    );
    await expect(balance()).rejects.toThrow(EncodingError);
  });
});
