import { type Kysely } from 'kysely';
import { DeadlockError, Propagation, TransactionClosedError } from 'nestjs-steady-mysql';
import { describe, expect, it, vi } from 'vitest';
import { DEADLOCK, deferred, type Schema, startApp } from '../support/harness.js';

const note = (db: Kysely<Schema>, text: string) => db.insertInto('note').values({ text }).execute();

async function twoDatabases() {
  const [bank, reports] = [await startApp(), await startApp()];
  reports.proxy.inject({ match: /'report'/, when: 'before', fault: DEADLOCK });
  return { bank, reports };
}

describe('an attempt that changed a transaction around it', () => {
  it.each([undefined, Propagation.Required, Propagation.Nested])(
    'leaves the retry to that transaction (propagation of the write: %s)',
    async (propagation) => {
      const { bank, reports } = await twoDatabases();
      const debit = () => bank.write('debit');
      await bank.uow.run(() =>
        reports.uow.run(async () => {
          await (propagation ? bank.uow.run(debit, { propagation }) : debit());
          await reports.write('report');
        }),
      );
      expect([await bank.stored(), await reports.stored()]).toEqual([['debit'], ['report']]);
    },
  );

  it.each(['beforeCommit', 'afterCommit'] as const)('adds its %s hook once', async (kind) => {
    const { bank, reports } = await twoDatabases();
    const hook = vi.fn();
    await bank.uow.run(() =>
      reports.uow.run(() => {
        bank.uow[kind](hook);
        return reports.write('report');
      }),
    );
    expect(hook).toHaveBeenCalledOnce();
  });

  it('is not retried inside db.transaction()', async () => {
    const { db, uow, write, stored, proxy } = await startApp();
    proxy.inject({ match: /'inner'/, when: 'before', fault: DEADLOCK });
    const outer = db
      .transaction()
      .execute((trx) => uow.run(() => note(trx, 'debit').then(() => write('inner'))));
    await expect(outer).rejects.toThrow(DeadlockError);
    expect(await stored()).toEqual([]);
  });

  it('may not write there once it was retried', async () => {
    const { bank, reports } = await twoDatabases();
    const later = deferred();
    const debits: Promise<unknown>[] = [];
    const outcomes = await bank.uow.run(async () => {
      await reports.uow.run(() => {
        debits.push(later.promise.then(() => bank.write('debit')));
        return reports.write('report');
      });
      later.resolve();
      return Promise.allSettled(debits);
    });
    expect(outcomes[0]).toMatchObject({ reason: expect.any(TransactionClosedError) });
    expect(await bank.stored()).toEqual(['debit']);
  });
});

it('retries an inner transaction by itself if it only read from the outer one', async () => {
  const { bank, reports } = await twoDatabases();
  const outer = vi.fn(() =>
    reports.uow.run(() => bank.value('select * from account').then(() => reports.write('report'))),
  );
  await bank.uow.run(outer);
  expect([outer.mock.calls.length, await reports.stored()]).toEqual([1, ['report']]);
});

it('spends no retries on an inner transaction when it is the outer one that failed', async () => {
  const [bank, reports] = [await startApp(), await startApp()];
  bank.proxy.inject({ match: /from account/, when: 'before', fault: DEADLOCK });
  await bank.uow.run(() => reports.uow.run(() => bank.value('select * from account')));
  expect([bank.events('retry').length, reports.events('retry').length]).toEqual([1, 0]);
});

it('runs the afterCommit hook of an independent read-only transaction once', async () => {
  const { uow, write, proxy } = await startApp();
  proxy.inject({ match: /'outer'/, when: 'before', fault: DEADLOCK });
  const hook = vi.fn();
  const outer = uow.run(async () => {
    const options = { propagation: Propagation.RequiresNew, readOnly: true };
    await uow.run(() => uow.afterCommit(hook), options);
    await write('outer');
  });
  await expect(outer).rejects.toThrow(DeadlockError);
  expect(hook).toHaveBeenCalledOnce();
});
