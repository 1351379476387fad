import { setImmediate as nextTurn } from 'node:timers/promises';
import { Propagation, Transactional } from 'nestjs-steady-mysql';
import { mysql2Driver } from 'nestjs-steady-mysql/mysql2';
import { Outbox, OutboxModule } from 'nestjs-steady-mysql/outbox';
import { withRollback } from 'nestjs-steady-mysql/testing';
import { attachTypeOrm } from 'nestjs-steady-mysql/typeorm';
import { describe, expect, it } from 'vitest';
import { deferred, rejection, startApp } from '../../support/harness.js';
import { faultOf, TYPEORM } from '../mysql2/layers.js';
import { entitiesFor, fail, listenTo, startShop, VERSIONS } from './shop.js';

const LOCKED = { where: { id: 1 }, lock: { mode: 'pessimistic_write' } } as const;

describe.each(VERSIONS)('%s', (version) => {
  it('locks, goes on after a duplicate key, and sends only the statements that it needs', async () => {
    const { uow, accounts, carts, notes, database, proxy, stored } = await startShop(version);
    await carts.save({ code: 'taken' });
    const own = await rejection(database.admin("insert into cart (code) values ('taken')"));
    await uow.run(async () => {
      expect(await accounts.findOne(LOCKED)).toEqual({ id: 1, cents: 1000 });
      await rejection(database.admin('select * from account where id = 1 for update nowait'));
      const duplicate = await rejection(carts.save({ code: 'taken' }));
      expect(duplicate).toBeInstanceOf(TYPEORM[version].QueryFailedError);
      expect(duplicate).toMatchObject({ message: own.message, code: 'ER_DUP_ENTRY' });
      proxy.clearLog();
      await notes.save({ text: 'kept' });
    });
    // After a failed write, MariaDB is then asked whether the session has changed.
    const [first, second] = proxy.commands.map(({ sql }) => sql.split(' ')[0]);
    expect([first, second]).toEqual(['INSERT', 'commit']);
    expect(await stored()).toEqual(['kept']);
    const streamAll = async () => (await accounts.createQueryBuilder().stream()).toArray();
    expect(await uow.run(streamAll)).toHaveLength(5);
    expect((await rejection(accounts.findOne(LOCKED))).name).toMatch(/TransactionRequired/);
  });

  it('can be attached to a data source on mysql2Driver, before or after it starts', async () => {
    const { db, uow } = await startApp();
    const create = (more = {}) =>
      new TYPEORM[version].DataSource({
        ...({ type: 'mysql', connectorPackage: 'mysql2', timezone: 'Z' } as { type: 'mysql' }),
        driver: mysql2Driver(db),
        entities: entitiesFor(version),
        ...more,
      });
    const early = await attachTypeOrm(attachTypeOrm(create())).initialize();
    for (const { manager } of [early, attachTypeOrm(await create().initialize())]) {
      expect(await uow.run(() => manager.findOne('account', LOCKED))).toMatchObject({ id: 1 });
    }
    expect(() => attachTypeOrm(create({ driver: undefined }))).toThrow('mysql2Driver(db)');
    expect(() => attachTypeOrm(create({ isolationLevel: 'READ COMMITTED' }))).toThrow(
      'transactions.isolationLevel',
    );
  });

  it('tells subscribers of each attempt once, on one runner', async () => {
    const { uow, notes, dataSource, deadlockOnce } = await startShop(version);
    const { heard, runners } = listenTo(dataSource);
    const story = (end: string, texts: string) => [
      'beforeStart active []',
      'afterStart active []',
      `before${end} active [${texts}]`,
      `after${end} ended [${texts}]`,
    ];
    const saveTwo = async () => {
      await notes.save({ text: 'a' });
      await dataSource.transaction((manager) => manager.save('note', { text: 'b' }));
    };
    await rejection(uow.run(() => saveTwo().then(fail)));
    expect([heard.splice(0), runners.size]).toEqual([story('Rollback', 'a,b'), 1]);

    const deadlock = deadlockOnce();
    await uow.run(async () => {
      await saveTwo();
      uow.beforeCommit(() => notes.insert({ text: 'c' }));
      await deadlock();
    });
    expect(heard.splice(0)).toEqual([...story('Rollback', 'a,b'), ...story('Commit', 'a,b,c')]);

    await notes.save({ text: 'alone' });
    await dataSource.transaction(() => uow.run(() => notes.save({ text: 'own' })));
    expect(heard).toEqual([...story('Commit', 'alone'), ...story('Commit', 'own')]);
  });

  it("runs a subscriber's statements where TypeORM would", async () => {
    const { uow, notes, dataSource, stored, pool } = await startShop(version);
    const insert = (manager: any, text: string) =>
      manager.query('insert into note (text) values (?)', [text]);
    dataSource.subscribers.push({
      async afterTransactionStart({ manager, queryRunner }) {
        await notes.count();
        await insert(manager, 'start');
        queryRunner.data = { user: 'nobody' };
      },
      beforeInsert: ({ entity, queryRunner }) =>
        void (entity.text += ` by ${queryRunner.data.user}`),
      afterInsert: ({ manager }) => insert(manager, 'audit'),
      beforeTransactionCommit: ({ manager, queryRunner }) => insert(manager, queryRunner.data.user),
      afterTransactionCommit: ({ manager }) => insert(manager, 'after commit'),
      afterTransactionRollback: ({ manager }) => insert(manager, 'after rollback'),
    });
    const work = async () => {
      await Promise.all([notes.save({ text: 'a' }, { data: { user: 'ada' } }), notes.count()]);
      await rejection(dataSource.transaction(() => notes.save({ text: 'undone' }).then(fail)));
    };
    await rejection(uow.run(() => work().then(fail)));
    await uow.run(work);
    expect((await stored()).join()).toBe('after rollback,start,a by ada,audit,nobody,after commit');
    await expect.poll(() => pool.stats().inUse).toBe(0);
  });

  it('makes transaction() a savepoint in a unit of work, and lets a QueryRunner join', async () => {
    const { uow, notes, dataSource, stored } = await startShop(version, { poolSize: 1 });
    const inRunner = async (text: string, end: 'commitTransaction' | 'rollbackTransaction') => {
      const runner = dataSource.createQueryRunner();
      await runner.startTransaction();
      await runner.manager.save('note', { text });
      await runner[end]();
      expect(runner.isTransactionActive).toBe(false);
      await runner.release();
    };
    await uow.run(async () => {
      await Promise.allSettled([
        dataSource.transaction((manager) => manager.save('note', { text: 'undone' }).then(fail)),
        notes.manager.transaction(async (manager) => {
          await manager.save('note', { text: 'a' });
          await manager.transaction(() => notes.save({ text: 'undone' }).then(fail)).catch(String);
        }),
        notes.save({ text: 'b' }),
      ]);
      await Promise.all(['c', 'd'].map((text) => inRunner(text, 'commitTransaction')));
    });
    const rolledBack = uow.run(() => inRunner('undone', 'rollbackTransaction'));
    expect((await rejection(rolledBack)).kind).toBe('transaction-aborted');
    expect((await stored()).toSorted()).toEqual(['a', 'b', 'c', 'd']);
  });

  it('lets the outbox, Kysely, units of work and hooks join its own transaction', async () => {
    const imports = [OutboxModule.forRoot({ worker: false })];
    const shop = await startShop(version, {}, { imports });
    const { app, uow, notes, dataSource, database, stored } = shop;
    const pay = (text: string, last: () => unknown) =>
      dataSource.transaction(async (manager) => {
        await manager.save('note', { text });
        await app.get(Outbox).add(text, {});
        await shop.writeByKysely(text);
        await uow.run(() => notes.save({ text }));
        uow.afterCommit(() => notes.save({ text: `${text} hook` }));
        await last();
      });
    // As on TypeORM's own pool, a repository and a second transaction are not part of it.
    const apart = async () => {
      await notes.save({ text: 'apart' });
      await dataSource.transaction((manager) => manager.save('note', { text: 'second' }));
    };
    await rejection(pay('undone', () => apart().then(fail)));
    await rejection(pay('undone', () => uow.setRollbackOnly()));
    await pay('kept', () => uow.beforeCommit(() => shop.writeByKysely('last')));
    expect((await stored()).join()).toBe('apart,second,kept,kept,kept,last,kept hook');
    expect(await database.admin('select cast(topic as char) as topic from steady_outbox')).toEqual([
      { topic: 'kept' },
    ]);

    await dataSource.transaction((manager) => manager.clear('note'));
    expect(await stored()).toEqual([]);
    expect((await rejection(dataSource.query('START TRANSACTION'))).kind).toBe('statement-refused');
  });

  it('lets a subscriber save after the commit and after the rollback', async () => {
    const { uow, notes, dataSource, stored, pool } = await startShop(version);
    const texts: string[] = [];
    const saveNext = async ({ manager }: any) => {
      for (const text of texts.splice(0)) await manager.save('note', { text });
    };
    dataSource.subscribers.push({
      afterTransactionCommit: saveNext,
      afterTransactionRollback: saveNext,
    });
    texts.push('after commit', 'again');
    await uow.run(() => notes.save({ text: 'kept' }));
    texts.push('after rollback');
    await rejection(uow.run(() => notes.save({ text: 'undone' }).then(fail)));
    expect(await stored()).toEqual(['kept', 'after commit', 'again', 'after rollback']);
    await expect.poll(() => pool.stats().inUse).toBe(0);
  });

  it('runs delayed work by itself after its own transaction, unless that failed', async () => {
    const { uow, notes, dataSource, stored, writeByKysely } = await startShop(version);
    const delayed = async (work: () => Promise<unknown>, end: () => unknown = String) => {
      const ended = deferred();
      let late!: Promise<unknown>;
      const starting = async () => {
        late = ended.promise.then(work);
        await end();
      };
      await dataSource.transaction(starting).catch(String);
      ended.resolve();
      return late;
    };
    const inUnit = () => uow.run(() => notes.save({ text: 'unit' }));
    for (const work of [inUnit, () => writeByKysely('Kysely')]) {
      await delayed(work);
      expect((await rejection(delayed(work, fail))).kind).toBe('transaction-closed');
    }
    expect(await stored()).toEqual(['unit', 'Kysely']);
  });

  it('retries a method that gets an entity beside an EntityManager', async () => {
    class Fees {
      @Transactional()
      async charge({ manager, account }: any) {
        account.cents -= 10;
        await manager.save('account', account);
        await deadlock();
      }
    }
    const shop = await startShop(version, {}, { providers: [Fees] });
    const deadlock = shop.deadlockOnce();
    const account = { id: 1, cents: 1000 };
    await shop.app.get(Fees).charge({ manager: shop.dataSource.manager, account });
    expect(await shop.accounts.findOneBy({ id: 1 })).toEqual({ id: 1, cents: 990 });
  });

  it('refuses late work, and works in a test transaction', async () => {
    const { app, uow, notes, dataSource, stored } = await startShop(version);
    const [ended, late] = [deferred(), [] as Promise<unknown>[]];
    dataSource.subscribers.push({
      afterInsert({ manager }) {
        late.push(ended.promise.then(() => manager.query("insert into note set text = 'late'")));
        late.push(ended.promise.then(() => notes.save({ text: 'late' })));
      },
    });
    await rejection(uow.run(() => notes.save({ text: 'early' }).then(fail)));
    ended.resolve();
    const errors = await Promise.all(late.map(rejection));
    expect(errors.map((error) => faultOf(error).kind)).toEqual(Array(2).fill('transaction-closed'));
    dataSource.subscribers.pop();

    await withRollback(app, async () => {
      await uow.run(() => notes.save({ text: 'unit' }), { propagation: Propagation.Nested });
      await dataSource.transaction((manager) => manager.save('note', { text: 'own' }));
      expect(await notes.count()).toBe(2);
    });
    expect(await stored()).toEqual([]);
  });

  it('stays open for hooks during shutdown', async () => {
    const { app, uow, notes, dataSource, stored } = await startShop(version);
    const closing = deferred();
    const work = async (text: string) => {
      uow.afterCommit(async () => {
        await notes.count();
        await notes.save({ text });
      });
      await closing.promise;
    };
    const running = [uow.run(() => work('unit')), dataSource.transaction(() => work('own'))];
    const closed = app.close();
    await nextTurn();
    closing.resolve();
    await Promise.all([...running, closed]);
    expect((await stored()).toSorted()).toEqual(['own', 'unit']);
  });

  it('runs migrations without time limits, and queries with them', async () => {
    class Slow1700000000000 {
      async up(runner: any) {
        await runner.query("insert into note (text) select concat('slept ', sleep(0.7))");
      }
      async down() {}
    }
    const { dataSource, stored } = await startShop(version, {
      migrations: [Slow1700000000000],
      migrationsRun: true,
      steady: { queryTimeoutMs: 500, transactions: { timeoutMs: 500 } },
    });
    expect(await stored()).toEqual(['slept 0']);
    expect(await rejection(dataSource.query('select sleep(20)'))).toMatchObject({
      code: 'PROTOCOL_SEQUENCE_TIMEOUT',
      message: expect.stringMatching(/^The statement/),
    });
  });
});
