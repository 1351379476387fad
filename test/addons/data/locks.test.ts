import { LockTimeoutError, Propagation, PropagationError } from 'nestjs-steady-mysql';
import { describe, expect, it } from 'vitest';
import { lockClause } from '../../../lib/addons/data/repository/lock-clause.js';
import { lockAccount, rejection } from '../../support/harness.js';
import { isMySql57 } from './column-types.js';
import { startWith } from './shop.js';

describe('row locks', () => {
  it('are refused outside a transaction', async () => {
    const accounts = (await startWith([])).repository('account');
    await expect(accounts.get(1, { lock: 'update' })).rejects.toThrow(PropagationError);
    await expect(accounts.list({ lock: 'share' })).rejects.toThrow(PropagationError);
    await expect(accounts.get(1, { ifLocked: 'skip' })).rejects.toThrow(/needs lock/);
  });

  it('can be shared with readers, and keep writers out', async () => {
    const { repository, uow } = await startWith([]);
    const accounts = repository('account');
    const apart = { propagation: Propagation.RequiresNew, lockTimeoutMs: 1 };
    await uow.run(async () => {
      await accounts.get(1, { lock: 'share' });
      expect(await uow.run(() => accounts.get(1, { lock: 'share' }), apart)).toBeDefined();
      const writer = uow.run(() => accounts.get(1, { lock: 'update' }), apart);
      expect(await rejection(writer)).toBeInstanceOf(LockTimeoutError);
    });
  });

  it.skipIf(isMySql57).each(['update', 'share'] as const)('fail or skip, for %s', async (lock) => {
    const { repository, uow, database, events } = await startWith([]);
    const accounts = repository('account');
    const { session } = await lockAccount(database, 1);

    const error = await rejection(uow.run(() => accounts.get(1, { lock, ifLocked: 'fail' })));
    expect(error).toBeInstanceOf(LockTimeoutError);
    expect(events('retry')).toEqual([]);

    await uow.run(async () => {
      const { rows } = await accounts.list({ lock, ifLocked: 'skip', limit: 2, columns: ['id'] });
      expect(rows).toEqual([{ id: 2 }, { id: 3 }]);
      const [free] = await session.query('select id from account for update skip locked');
      expect(free).toEqual([{ id: 1 }, { id: 4 }, { id: 5 }]);
    });
  });

  it.runIf(isMySql57)('say what MySQL 5.7 lacks', async () => {
    const { repository, uow } = await startWith([]);
    const skipping = uow.run(() =>
      repository('account').list({ lock: 'update', ifLocked: 'skip' }),
    );
    await expect(skipping).rejects.toThrow(/SKIP LOCKED\) needs MySQL 8/);
  });

  it('are spelt for the version at hand', async () => {
    const on = (version: string) =>
      lockClause({ lock: 'share', ifLocked: 'skip' }, async () => version);
    expect(await on('8.4.2')).toBe('for share skip locked');
    expect(await on('11.4.1-MariaDB')).toBe('lock in share mode skip locked');
    await expect(on('8.0.11-TiDB-v8.5.0')).rejects.toThrow(/cannot be used on TiDB/);
    const failing = lockClause(
      { lock: 'update', ifLocked: 'fail' },
      async () => '8.0.11-TiDB-v8.5.0',
    );
    expect(await failing).toBe('for update nowait');
    await expect(on('5.5.5-10.5.9-MariaDB')).rejects.toThrow(/MariaDB 10.6/);
  });
});
