import { Injectable } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { sql } from 'kysely';
import {
  DeadlockError,
  InjectUnitOfWork,
  Propagation,
  PropagationError,
  Transactional,
  UnitOfWork,
} from 'nestjs-steady-mysql';
import { createOfflineDatabase } from 'nestjs-steady-mysql/testing';
import { describe, expect, it, vi } from 'vitest';

@Injectable()
class Orders {
  readonly calls: string[] = [];

  constructor(readonly uow: UnitOfWork) {}

  @Transactional()
  async place(save: () => unknown) {
    this.uow.afterCommit(() => this.calls.push('committed'));
    this.uow.afterRollback(() => this.calls.push('rolled back'));
    return await save();
  }

  @Transactional({ propagation: Propagation.Mandatory })
  async reserve() {}

  @Transactional({ idempotencyKey: (key: string) => key })
  async pay(key: string) {
    return this.calls.push(key);
  }
}

@Injectable()
class Reports {
  constructor(@InjectUnitOfWork('reports') readonly uow: UnitOfWork) {}

  @Transactional({ database: 'reports' })
  async isInUnit() {
    return this.uow.isActive;
  }
}

function plainOrders() {
  const offline = createOfflineDatabase();
  return { ...offline, orders: offline.attach(new Orders(offline.uow)) };
}

describe('createOfflineDatabase', () => {
  it('gives an object made with new real hooks and propagation', async () => {
    const { orders } = plainOrders();
    await orders.place(() => orders.reserve());
    await expect(orders.place(() => Promise.reject(new Error('no')))).rejects.toThrow('no');
    await expect(orders.reserve()).rejects.toThrow(PropagationError);
    expect(orders.calls).toEqual(['committed', 'rolled back']);
  });

  it('retries a transaction when a mock throws a transient error', async () => {
    const { orders } = plainOrders();
    const deadlock = new DeadlockError('Deadlock', { transient: true });
    const save = vi.fn().mockRejectedValueOnce(deadlock).mockResolvedValue('saved');
    expect([await orders.place(save), orders.calls]).toEqual(['saved', ['committed']]);
  });

  it('counts every idempotency key as new', async () => {
    const { orders } = plainOrders();
    expect([await orders.pay('k'), await orders.pay('k')]).toEqual([1, 2]);
  });

  it('refuses SQL by every route, and never tries to connect', async () => {
    const { db, orders, pool } = plainOrders();
    const query = sql`select 1`;
    const refusal = { message: expect.stringMatching(/runs no SQL/), sql: 'select 1' };
    await expect(query.execute(db)).rejects.toMatchObject(refusal);
    await expect(orders.place(() => query.execute(db))).rejects.toMatchObject(refusal);
    await expect(db.transaction().execute((trx) => query.execute(trx))).rejects.toMatchObject(
      refusal,
    );
    await expect(
      db
        .selectNoFrom(sql`1`.as('one'))
        .stream()
        .next(),
    ).rejects.toThrow(/runs no SQL/);
    await expect(sql`drop table t`.execute(db)).rejects.toThrow(/runs no SQL/);
    expect(pool.stats()).toMatchObject({ total: 0, opened: 0, connectFailures: 0 });
  });

  it('stands in for DatabaseModule, for named databases too', async () => {
    const named = createOfflineDatabase({ name: 'reports' });
    const app = await Test.createTestingModule({
      imports: [createOfflineDatabase().module, named.module],
      providers: [Orders, Reports],
    }).compile();
    await app.init();
    await app.get(Orders).place(() => {});
    expect(app.get(Orders).calls).toEqual(['committed']);
    expect(await app.get(Reports).isInUnit()).toBe(true);
    expect(await named.attach(new Reports(named.uow)).isInUnit()).toBe(true);
    await app.close();
  });

  it('refuses options that it would ignore', () => {
    expect(() => createOfflineDatabase({ url: 'mysql://x' } as any)).toThrow(/url is unknown/);
  });
});
