import { setImmediate } from 'node:timers/promises';
import { Propagation, PropagationError } from 'nestjs-steady-mysql';
import { expect, it } from 'vitest';
import { DEADLOCK, startApp } from '../support/harness.js';

it('runs hooks once, in order and awaited, for the attempt that decided', async () => {
  const { uow, write, stored, proxy, pool } = await startApp({ pool: { max: 1 } });
  proxy.inject({ match: /'work'/, when: 'before', fault: DEADLOCK });
  const calls: unknown[] = [];
  let attempt = 0;

  await uow.run(async () => {
    const mine = ++attempt;
    uow.afterRollback(() => calls.push('rollback'));
    uow.afterCommit(async () => {
      await setImmediate();
      calls.push([mine, uow.isActive, pool.stats().inUse, await stored()]);
      await write('after');
    });
    uow.afterCommit(() => calls.push('second'));
    uow.beforeCommit(() => uow.beforeCommit(() => write('before')));
    await write('work');
  });

  expect(calls).toEqual([[2, false, 0, ['work', 'before']], 'second']);
  expect(await stored()).toEqual(['work', 'before', 'after']);
});

it('rolls back when beforeCommit throws', async () => {
  const { uow, write, stored } = await startApp();
  const calls: string[] = [];
  const unit = uow.run(async () => {
    uow.beforeCommit(() => Promise.reject(new Error('veto')));
    uow.afterCommit(() => calls.push('commit'));
    uow.afterRollback(() => calls.push('rollback'));
    await write('a');
  });
  await expect(unit).rejects.toThrow('veto');
  expect([calls, await stored()]).toEqual([['rollback'], []]);
});

it('reports a failing afterCommit, and still resolves and runs the rest', async () => {
  const { uow, events } = await startApp();
  const error = new Error('mail is down');
  let ran = false;
  const result = await uow.run(() => {
    uow.afterCommit(() => Promise.reject(error));
    uow.afterCommit(() => (ran = true));
    return 7;
  });
  expect([result, ran]).toEqual([7, true]);
  expect(events('background-error')).toMatchObject([{ task: 'afterCommit', error }]);
});

it("lets a nested transaction's hooks follow its own fate", async () => {
  const { uow } = await startApp();
  const calls: string[] = [];
  const nested = (name: string, fails: boolean) =>
    uow.run(
      () => {
        uow.beforeCommit(() => calls.push(`${name} before`));
        uow.afterCommit(() => calls.push(`${name} commit`));
        uow.afterRollback(() => calls.push(`${name} rollback`));
        if (fails) throw new Error('no');
      },
      { propagation: Propagation.Nested },
    );

  await uow.run(() => Promise.allSettled([nested('undone', true), nested('kept', false)]));
  expect(calls).toEqual(['kept before', 'undone rollback', 'kept commit']);
});

it('refuses a hook outside a transaction', async () => {
  const { uow } = await startApp();
  expect(() => uow.afterCommit(() => {})).toThrow(PropagationError);
});
