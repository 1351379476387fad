import { Injectable } from '@nestjs/common';
import { Propagation, Transactional } from 'nestjs-steady-mysql';
import { describe, expect, it } from 'vitest';
import { DEADLOCK, deferred, rejection } from '../../support/harness.js';
import { faultOf } from '../mysql2/layers.js';
import { fail, startShop, VERSIONS } from './shop.js';

@Injectable()
class Methods {
  @Transactional()
  async run(_arguments: unknown[], work: () => unknown) {
    await work();
  }
}

describe.each(VERSIONS)('%s', (version) => {
  it.each([{}, { listeners: false }])(
    'undoes its writes into entities at each rollback: %j',
    async (options) => {
      const { uow, carts, dataSource } = await startShop(version);
      const [changed, removed, hidden] = await carts.save(
        ['a', 'b', 'c'].map((code) => ({ code })),
      );
      const partial = { id: changed.id, code: 'changed' };
      const [fresh, inserted] = [{ code: 'fresh', lines: [{}] }, { code: 'inserted' }];
      const entities = [partial, removed, hidden, fresh, inserted];
      const before = structuredClone(entities);
      const write = async (manager = dataSource.manager) => {
        await manager.save('cart', [partial, fresh], options);
        await manager.save('cart', Object.assign(fresh, { code: 'again' }), options);
        fresh.code = 'fresh';
        await manager.remove('cart', removed, options);
        await manager.softRemove('cart', hidden, options);
        await manager.insert('cart', inserted);
        expect(
          entities.filter((entity, at) => JSON.stringify(entity) === JSON.stringify(before[at])),
        ).toEqual([]);
        await fail();
      };
      const undone = async (work: Promise<unknown>) => {
        expect((await rejection(work)).message).toBe('The work fails.');
        expect(entities).toStrictEqual(before);
      };
      await undone(uow.run(write));
      await undone(dataSource.transaction(write));
      await uow.run(() => undone(uow.run(write, { propagation: Propagation.Nested })));
      await dataSource.transaction((manager) => undone(manager.transaction(write)));
      const runner = dataSource.createQueryRunner();
      await runner.startTransaction();
      const failure = await rejection(write(runner.manager));
      await runner.rollbackTransaction();
      await undone(Promise.reject(failure));
      await runner.release();
    },
  );

  it('keeps what was committed, may be committed, or was changed since', async () => {
    const { uow, notes, proxy } = await startShop(version);
    const [outer, inner, unsure, changed]: any[] = ['a', 'b', 'c', 'd'].map((text) => ({ text }));
    await uow.run(async () => {
      await notes.save(outer);
      await rejection(uow.run(fail, { propagation: Propagation.Nested }));
    });
    await rejection(
      uow.run(async () => {
        await uow.run(() => notes.save(inner), { propagation: Propagation.RequiresNew });
        await notes.save(changed);
        changed.id = 99;
        await fail();
      }),
    );
    proxy.inject({ match: /^commit/i, when: 'after', fault: 'reset' });
    expect((await rejection(uow.run(() => notes.save(unsure)))).kind).toBe('outcome-unknown');
    expect([outer.id, inner.id, changed.id, unsure.id]).toEqual([1, 2, 99, 4]);
  });

  it('retries with entities from a closure', async () => {
    const { uow, notes, carts, database, deadlockOnce } = await startShop(version);
    const old = await notes.save({ text: 'old' });
    const { id } = await carts.save({ code: 'a', remark: 'kept' });
    const [fresh, partial] = [{ text: 'fresh' }, { id, code: 'b' }];
    const deadlock = deadlockOnce();
    await uow.run(async () => {
      await notes.remove(old);
      await notes.save(fresh);
      await carts.save(partial);
      await deadlock();
    });
    expect(await database.admin('select * from note')).toEqual([{ id: 3, text: 'fresh' }]);
    expect(await database.admin('select remark, version from cart')).toEqual([
      { remark: 'kept', version: 2 },
    ]);
  });

  it('applies a change to an argument once', async () => {
    const { app, accounts, proxy } = await startShop(version, {}, { providers: [Methods] });
    const [from, to] = await accounts.find({ order: { id: 'ASC' } });
    const fault = proxy.inject({ match: /^update/i, when: 'before', fault: DEADLOCK, times: 2 });
    await app.get(Methods).run([from, to], async () => {
      from.cents -= 10;
      await accounts.count();
      to.cents += 10;
      await accounts.save(from);
      await accounts.save(to);
    });
    expect(fault.count).toBe(2);
    expect(await accounts.find({ order: { id: 'ASC' }, take: 2 })).toEqual([
      { id: 1, cents: 990 },
      { id: 2, cents: 1010 },
    ]);
  });

  it("leaves other transactions' ids and entries, so that nothing is stored twice", async () => {
    const shop = await startShop(version, {}, { providers: [Methods] });
    const { app, carts, dataSource, database } = shop;
    const cart = await carts.save({ code: 'a' });
    cart.lines = [{ cart }, { cart }, { cart }];
    const [done, others, deadlock] = [[] as unknown[], deferred(), shop.deadlockOnce()];
    const add = (line: any, index: number) =>
      app.get(Methods).run([line, done], async () => {
        await dataSource.manager.save('line', line);
        if (index === 0) await others.promise.then(deadlock);
        done.push(line);
      });
    const [victim, ...rest] = cart.lines.map(add);
    await Promise.all(rest).then(() => others.resolve());
    expect(faultOf(await rejection(victim)).kind).toBe('deadlock');
    expect(done).toHaveLength(2);
    expect(cart.lines.map(({ id }: any) => id !== undefined)).toEqual([false, true, true]);
    await carts.save(cart);
    expect(await database.admin('select id from line')).toHaveLength(3);
  });
});
