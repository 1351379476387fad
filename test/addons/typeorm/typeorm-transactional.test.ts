import { Propagation } from 'nestjs-steady-mysql';
import { DataSource, EntityManager, Repository } from 'typeorm';
import * as stock from 'typeorm-transactional';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { prepareDatabase, rejection } from '../../support/harness.js';
import { entitiesFor, fail, listenTo, startShop } from './shop.js';

// It patches these prototypes, which other test files in this process use too.
const PROTOTYPES = [EntityManager.prototype, Repository.prototype];
const originals = PROTOTYPES.map((prototype) => Object.getOwnPropertyDescriptors(prototype));

beforeAll(() => {
  stock.initializeTransactionalContext({ storageDriver: stock.StorageDriver.ASYNC_LOCAL_STORAGE });
});

afterAll(() => {
  PROTOTYPES.forEach((prototype, index) => Object.defineProperties(prototype, originals[index]!));
  Reflect.deleteProperty(Repository.prototype, 'manager');
});

function register(dataSource: DataSource) {
  stock.addTransactionalDataSource(dataSource);
  onTestFinished(() => void stock.deleteDataSourceByName('default'));
}

const inNew = (work: () => unknown) =>
  stock.runInTransaction(async () => work(), { propagation: stock.Propagation.REQUIRES_NEW });

it('gives the events, rows and errors that typeorm-transactional gives on its own pool', async () => {
  type Run = (work: () => Promise<unknown>) => Promise<unknown>;
  async function observe(dataSource: DataSource, run: Run, runNew: Run) {
    const { heard, runners } = listenTo(dataSource);
    const { manager } = dataSource;
    const notes = manager.getRepository<any>('note');
    const save = (text: string) => notes.save({ text });
    await rejection(run(() => save('a').then(() => run(() => save('b')).then(fail))));
    await rejection(run(() => save('c').then(() => runNew(() => save('d')).then(fail))));
    const duplicate = await run(async () => {
      const found = await notes.findOne({ where: {}, lock: { mode: 'pessimistic_write' } });
      const { name, message, code, errno } = await rejection(notes.insert(found));
      await save('e');
      return { name, message, code, errno };
    });
    return { heard, runners: runners.size, duplicate, rows: await notes.find() };
  }

  const { url } = await prepareDatabase();
  const extra = { allowPublicKeyRetrieval: true };
  const own = new DataSource({ type: 'mysql', url, extra, entities: entitiesFor('TypeORM 1') });
  register(await own.initialize());
  const expected = await observe(own, stock.runInTransaction, inNew);
  await own.destroy();
  stock.deleteDataSourceByName('default');

  const moved = await startShop('TypeORM 1');
  const run: Run = (work) => moved.uow.run(work);
  const runNew: Run = (work) => moved.uow.run(work, { propagation: Propagation.RequiresNew });
  expect(await observe(moved.dataSource, run, runNew)).toEqual(expected);
  await moved.app.close();

  const { dataSource } = await startShop('TypeORM 1');
  register(dataSource);
  expect(await observe(dataSource, stock.runInTransaction, inNew)).toEqual(expected);
});

it('lets a moved method join one that is not moved yet, and refuses the other mixtures', async () => {
  const { dataSource, uow, notes, stored } = await startShop('TypeORM 1');
  register(dataSource);
  const save = (text: string) => () => notes.save({ text });
  await rejection(stock.runInTransaction(() => uow.run(save('undone')).then(fail)));
  await stock.runInTransaction(() => uow.run(save('joined')));
  await uow.run(save('alone'));

  for (const mixed of [
    () => uow.run(() => inNew(save('refused'))),
    () =>
      stock.runInTransaction(() =>
        uow.run(save('refused'), { propagation: Propagation.RequiresNew }),
      ),
  ]) {
    expect((await rejection(mixed())).message).toContain('typeorm-transactional');
  }
  expect(await stored()).toEqual(['joined', 'alone']);
});

it('keeps the work of a NOT_SUPPORTED method out of the transaction, or refuses it', async () => {
  const { dataSource, uow, notes, stored, writeByKysely } = await startShop('TypeORM 1');
  register(dataSource);
  const moved = (text: string) => uow.run(() => notes.save({ text }));
  const without = (work: () => Promise<unknown>) =>
    stock.runInTransaction(work, { propagation: stock.Propagation.NOT_SUPPORTED });
  const failed = stock.runInTransaction(async () => {
    await moved('undone');
    await without(() => moved('unit').then(() => writeByKysely('Kysely')));
    await moved('undone').then(fail);
  });
  expect((await rejection(failed)).message).toBe('The work fails.');

  const atOnce = stock.runInTransaction(() => without(() => moved('refused')));
  expect((await rejection(atOnce)).message).toContain('typeorm-transactional');
  await rejection(dataSource.transaction(() => writeByKysely('undone').then(fail)));
  await stock.runInTransaction(async () => uow.beforeCommit(() => writeByKysely('hook')));
  expect(await stored()).toEqual(['unit', 'Kysely', 'hook']);
});
