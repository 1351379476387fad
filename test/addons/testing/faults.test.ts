import { DeadlockError, OutcomeUnknownError, Propagation } from 'nestjs-steady-mysql';
import { beginTestTransaction, injectFault, withRollback } from 'nestjs-steady-mysql/testing';
import { describe, expect, it } from 'vitest';
import { type Harness, startApp } from '../../support/harness.js';
import { notesSeenBy, startInTransaction } from './support.js';

function countingUnit({ uow, write }: Harness) {
  const counts = { started: 0, finished: 0, committed: 0 };
  const work = async () => {
    counts.started++;
    uow.afterCommit(() => counts.committed++);
    await write('a');
    await write('b');
    counts.finished++;
  };
  return { counts, work };
}

describe.each([
  ['on the pool', startApp],
  ['in a test transaction', startInTransaction],
])('injectFault %s', (_, start) => {
  it.each([
    ['deadlock', {}, 2, 2],
    ['deadlock', { atStatement: 2, times: 2 }, 3, 1],
    ['lost-connection', {}, 2, 2],
    ['lost-connection', { atStatement: 1 }, 2, 1],
  ] as const)('repeats a unit after %s %o', async (kind, options, started, finished) => {
    const harness = await start();
    const { counts, work } = countingUnit(harness);
    const fault = injectFault(harness.app, kind, options);
    await harness.uow.run(work);
    expect(counts).toEqual({ started, finished, committed: 1 });
    expect([fault.hits, harness.events('retry').length]).toEqual([started - 1, started - 1]);
    expect(await notesSeenBy(harness)).toEqual(['a', 'b']);
    expect(harness.pool.stats().inUse).toBe(0);
  });

  it.each([
    ['lost-commit-stored', 1, true],
    ['lost-commit-not-stored', 2, false],
  ] as const)('verifies %s', async (kind, runs, committed) => {
    const harness = await start({ transactions: { verifyCommit: true } });
    const { counts, work } = countingUnit(harness);
    injectFault(harness.app, kind);
    await harness.uow.run(work);
    expect(counts).toEqual({ started: runs, finished: runs, committed: 1 });
    expect(harness.events('commit-verified')).toMatchObject([{ committed }]);
    expect(await notesSeenBy(harness)).toEqual(['a', 'b']);
  });

  it.each([
    ['lost-commit-stored', ['a', 'b']],
    ['lost-commit-not-stored', []],
  ] as const)('leaves %s unknown without verifyCommit', async (kind, notes) => {
    const harness = await start();
    injectFault(harness.app, kind);
    await expect(harness.uow.run(countingUnit(harness).work)).rejects.toThrow(OutcomeUnknownError);
    expect(await notesSeenBy(harness)).toEqual(notes);
  });

  it('verifies the lost commit of an inner transaction', async () => {
    const harness = await start();
    const { app, uow, write } = harness;
    injectFault(app, 'lost-commit-stored');
    await uow.run(async () => {
      await write('outer');
      await uow.run(() => write('inner'), {
        propagation: Propagation.RequiresNew,
        verifyCommit: true,
      });
    });
    expect(harness.events('commit-verified')).toMatchObject([{ committed: true }]);
    expect(await notesSeenBy(harness)).toEqual(['outer', 'inner']);
  });

  it('skips single statements and transactions that only read, and fails db.transaction()', async () => {
    const { app, db, uow, write, value } = await start();
    const fault = injectFault(app, 'deadlock');
    await write('lone');
    await uow.run(() => value('select 1'));
    expect(fault.hits).toBe(0);
    const explicit = db.transaction().execute((trx) => trx.deleteFrom('note').execute());
    await expect(explicit).rejects.toThrow(DeadlockError);
    expect(await value('select count(*) from note')).toBe(1);
  });
});

describe('planned faults', () => {
  it('happen in order, unless cancelled', async () => {
    const { app, uow, write, events } = await startApp();
    injectFault(app, 'lost-connection');
    const cancelled = injectFault(app, 'lost-commit-stored');
    injectFault(app, 'deadlock');
    cancelled.cancel();
    await uow.run(() => write('a'));
    expect(events('retry').map(({ error }) => error.kind)).toEqual(['connection', 'deadlock']);
  });

  it('carry into a test transaction, and end with it', async () => {
    const { app, uow, write, stored } = await startApp();
    const early = injectFault(app, 'deadlock');
    await withRollback(app, () => uow.run(() => write('undone')));
    const transaction = await beginTestTransaction(app);
    const unused = injectFault(app, 'deadlock');
    await transaction.rollback();
    await uow.run(() => write('kept'));
    expect([early.hits, unused.hits, await stored()]).toEqual([1, 0, ['kept']]);
  });

  it('are checked', async () => {
    const { app } = await startApp();
    expect(() => injectFault(app, 'lost-commit' as any)).toThrow(/one of .*lost-commit-stored/);
    expect(() => injectFault(app, 'deadlock', { times: 0 })).toThrow(/times must be/);
    expect(() => injectFault(app, 'lost-commit-stored', { atStatement: 1 })).toThrow(/at COMMIT/);
  });
});
