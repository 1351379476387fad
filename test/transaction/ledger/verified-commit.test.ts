import {
  ConnectionError,
  DatabaseConfigError,
  InvalidInputError,
  ledgerMigration,
  OutcomeUnknownError,
  createDialect,
} from 'nestjs-steady-mysql';
import { Kysely } from 'kysely';
import { describe, expect, it, vi } from 'vitest';
import { rejection, startApp, untilRunning } from '../../support/harness.js';

const verifying = { transactions: { verifyCommit: true } };
const COMMIT = /^commit/;

describe('a lost answer to COMMIT', () => {
  it('is an unknown outcome without verifyCommit: no retry, and only its own hook', async () => {
    const { uow, write, stored, proxy, pool } = await startApp();
    proxy.inject({ match: COMMIT, when: 'after', fault: 'reset' });
    const [hook, unknownHook] = [vi.fn(), vi.fn()];
    const work = vi.fn(async () => {
      uow.afterCommit(hook);
      uow.afterRollback(hook);
      uow.afterUnknownOutcome(unknownHook);
      await write('a');
    });

    const error = await rejection(uow.run(work, { retry: { isTransient: () => true } }));

    expect(error).toBeInstanceOf(OutcomeUnknownError);
    expect(error).toMatchObject({ commitId: undefined, cause: expect.any(ConnectionError) });
    expect(work).toHaveBeenCalledOnce();
    expect(hook).not.toHaveBeenCalled();
    expect(unknownHook).toHaveBeenCalledOnce();
    expect(await stored()).toEqual(['a']);
    expect(pool.stats().inUse).toBe(0);
  });

  it('does not matter to a transaction that only read', async () => {
    const { uow, value, proxy } = await startApp();
    const lost = proxy.inject({ match: COMMIT, when: 'after', fault: 'reset' });
    expect(await uow.run(() => value('select count(*) from account'))).toBe(5);
    expect(lost.count).toBe(1);
  });

  it.each([
    { when: 'after', runs: 1 },
    { when: 'before', runs: 2 },
  ] as const)('is looked into, cut $when COMMIT, on a pool of one', async ({ when, runs }) => {
    const { uow, write, stored, proxy, events } = await startApp({
      ...verifying,
      pool: { max: 1 },
    });
    proxy.inject({ match: COMMIT, when, fault: 'reset' });
    const hook = vi.fn();
    const work = vi.fn(async () => {
      uow.afterCommit(hook);
      await write('a');
      return 'done';
    });

    expect(await uow.run(work)).toBe('done');

    expect(work).toHaveBeenCalledTimes(runs);
    expect(hook).toHaveBeenCalledOnce();
    expect(await stored()).toEqual(['a']);
    expect(events('commit-verified')).toMatchObject([{ committed: when === 'after' }]);
  });

  it('waits for a COMMIT that is still on its way, where the old session cannot be killed', async () => {
    const { uow, write, stored, proxy, database } = await startApp(verifying);
    const denied = { errno: 1095, sqlState: 'HY000', message: 'You are not owner of thread' };
    proxy.inject({ match: /^kill/, when: 'before', fault: denied, times: 100 });
    const late = proxy.inject({ match: COMMIT, when: 'before', fault: 'reset-client-and-hold' });
    const work = vi.fn(() => write('a'));

    const unit = uow.run(work);
    await late.fired;
    await untilRunning(database, /steady_commit_markers/);
    expect(await stored()).toEqual([]);
    late.release();
    await unit;

    expect(work).toHaveBeenCalledOnce();
    expect(await stored()).toEqual(['a']);
  });

  it('is not taken for committed under READ UNCOMMITTED', async () => {
    const { uow, write, stored, proxy, database } = await startApp({
      ...verifying,
      onConnect: (connection) =>
        connection.query('set session transaction isolation level read uncommitted'),
    });
    const denied = { errno: 1095, sqlState: 'HY000', message: 'You are not owner of thread' };
    proxy.inject({ match: /^kill/, when: 'before', fault: denied, times: 100 });
    const lost = proxy.inject({ match: COMMIT, when: 'before', fault: 'reset-client' });

    const transaction = uow.run(() => write('a'));
    await expect.poll(() => lost.count).toBe(1);
    await Promise.race([transaction, untilRunning(database, /^select .*steady_commit_markers/)]);
    lost.release();
    await transaction;
    expect(await stored()).toEqual(['a']);
  });

  it('fences out a COMMIT that arrives after the retry', async () => {
    const { uow, write, stored, proxy, database } = await startApp(verifying);
    const late = proxy.inject({ match: COMMIT, when: 'before', fault: 'reset-client-and-hold' });
    await uow.run(() => write('a'));
    late.release();

    // A locking read would wait for the old transaction, were it still open.
    expect(await database.admin('select text from note for update')).toHaveLength(1);
    expect(await stored()).toEqual(['a']);
  });

  it.each([
    { when: 'after', outcome: 'committed', notes: ['a'] },
    { when: 'before', outcome: 'rolled-back', notes: [] },
  ] as const)('can be asked about later: $outcome', async ({ when, outcome, notes }) => {
    const { uow, write, stored, proxy } = await startApp({
      ...verifying,
      retry: { deadlineMs: 1_500 },
    });
    const lost = proxy.inject({ match: COMMIT, when, fault: 'reset' });
    void lost.fired.then(() => proxy.setMode('refuse'));

    const error = await rejection(uow.run(() => write('a')));
    expect(error).toBeInstanceOf(OutcomeUnknownError);
    expect(error.message).toContain(error.commitId);

    proxy.heal();
    expect(await uow.commitOutcome(error.commitId)).toBe(outcome);
    expect(await uow.commitOutcome(error.commitId)).toBe(outcome);
    expect(await stored()).toEqual(notes);
  });

  it('is looked into for db.transaction() too, which is never retried', async () => {
    const { db, stored, proxy } = await startApp({ ...verifying, pool: { max: 1 } });
    const insert = (text: string) =>
      db.transaction().execute((trx) => trx.insertInto('note').values({ text }).execute());

    proxy.inject({ match: COMMIT, when: 'after', fault: 'reset' });
    await insert('kept');
    proxy.inject({ match: COMMIT, when: 'before', fault: 'reset' });
    await expect(insert('lost')).rejects.toThrow(/nothing was committed/);
    expect(await stored()).toEqual(['kept']);
  });
});

describe('commitOutcome', () => {
  it('never calls a commit rolled back when its marker may have been pruned', async () => {
    const { uow } = await startApp(verifying);
    const twoHoursOld = (Date.now() - 7_200_000).toString(16).padStart(12, '0') + 'ab'.repeat(10);
    await expect(uow.commitOutcome(twoHoursOld)).rejects.toThrow(/too old/);
    await expect(uow.commitOutcome(twoHoursOld)).rejects.toThrow(OutcomeUnknownError);
  });

  it('refuses what is not an id', async () => {
    const { uow } = await startApp();
    await expect(uow.commitOutcome("' or 1")).rejects.toThrow(InvalidInputError);
  });
});

describe('the marker table', () => {
  it('costs a transaction that does not write nothing', async () => {
    const { uow, value, database } = await startApp(verifying);
    await uow.run(() => value('select 1 from account'), { readOnly: true });
    await uow.run(() => value('select 1 from account'));
    expect(await database.admin("show tables like 'steady%'")).toEqual([]);
  });

  it('is created without committing the transactions that miss it, and again once dropped', async () => {
    const { uow, write, stored, database, proxy } = await startApp({ ...verifying, retry: false });
    await Promise.all(['a', 'b', 'c'].map((text) => uow.run(() => write(text))));
    await database.admin('drop table steady_commit_markers');

    proxy.inject({ match: COMMIT, when: 'before', fault: 'reset' });
    await expect(uow.run(() => write('lost'))).rejects.toThrow(ConnectionError);
    expect((await stored()).sort()).toEqual(['a', 'b', 'c']);
  });

  it('is pruned of expired rows, and only of those', async () => {
    const { uow, write, database } = await startApp({
      transactions: { verifyCommit: true, markerRetentionMs: 200 },
    });
    await uow.run(() => write('a'));
    const old = Array.from(
      { length: 1_200 },
      (_, index) => `(unhex(lpad(hex(${index}), 32, '0')), 1, '2020-01-01')`,
    );
    await database.admin(`insert into steady_commit_markers values ${old.join()}`);
    await database.admin(
      "insert into steady_commit_markers values (x'000000000001', 1, '2999-01-01')",
    );

    await expect
      .poll(() => database.admin('select year(expires_at) as year from steady_commit_markers'))
      .toEqual([{ year: 2999 }]);
  });

  it('needs ledgerMigration where the user may not create tables', async () => {
    const { uow, write, stored, database, proxy, pool } = await startApp(verifying);
    await database.admin("revoke create on ??.* from ?@'%'", [database.name, database.user]);

    const error = await rejection(uow.run(() => write('refused')));
    expect(error).toBeInstanceOf(DatabaseConfigError);
    expect(error.message).toMatch(/steady_commit_markers.*ledgerMigration/);
    expect(pool.stats().inUse).toBe(0);

    await database.admin("grant create on ??.* to ?@'%'", [database.name, database.user]);
    const owner = new Kysely({ dialect: createDialect({ url: database.url }) });
    await ledgerMigration.up(owner);
    await database.admin("revoke create on ??.* from ?@'%'", [database.name, database.user]);
    proxy.resetAll();
    await uow.run(() => write('a'), { idempotencyKey: undefined });
    await uow.run(() => write('b').then(() => 'done'), { idempotencyKey: 'key' });
    expect(await stored()).toEqual(['a', 'b']);

    await ledgerMigration.down(owner);
    await owner.destroy();
    expect(await database.admin("show tables like 'steady%'")).toEqual([]);
  });
});

it('reports a failure to prune, and goes on pruning', async () => {
  const { uow, write, proxy, events, database } = await startApp({
    transactions: { verifyCommit: true, markerRetentionMs: 1_000 },
  });
  proxy.inject({
    match: /^select hex/,
    when: 'before',
    fault: { errno: 1041, sqlState: 'HY000', message: 'Out of resources' },
  });
  await uow.run(() => write('a'));
  await expect.poll(() => events('background-error')).toMatchObject([{ task: 'prune' }]);
  await expect.poll(() => database.admin('select 1 from steady_commit_markers')).toEqual([]);
});
