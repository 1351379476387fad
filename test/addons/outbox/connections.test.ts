import { setTimeout as sleep } from 'node:timers/promises';
import { sql } from 'kysely';
import { Propagation } from 'nestjs-steady-mysql';
import { describe, expect, it, vi } from 'vitest';
import { ConnectionBudget } from '../../../lib/addons/outbox/worker/connection-budget.js';
import { barrier, deferred } from '../../support/harness.js';
import { NEVER_MS, type OutboxHarness, startOutbox, times } from './support.js';

const ONE_ATTEMPT = { retry: { maxAttempts: 1 } };
const NEW = { propagation: Propagation.RequiresNew };
const OUTSIDE = { propagation: Propagation.NotSupported };
const LIMIT_MS = 1_000;

type Form = (app: OutboxHarness, work: () => Promise<unknown>) => Promise<unknown>;

describe('a handler that waits for a connection', () => {
  const limited = { timeoutMs: LIMIT_MS };
  const forms: Record<string, Form> = {
    'for its first statement': (_, work) => work(),
    'in a joined unit of work with a limit': ({ uow }, work) => uow.run(work, limited),
    'under RequiresNew': ({ uow }, work) => uow.run(work, { ...NEW, ...limited }),
    'under NotSupported': ({ uow }, work) => uow.run(work, OUTSIDE),
    'only to delete its message': async ({ uow }, work) => uow.afterCommit(work),
  };

  it('spends no attempt, time limit, repeat or lease, wherever it waits', async () => {
    const [holding, finish] = [deferred(), deferred()];
    const sent: string[] = [];
    const hold = () => app.write('held').then(() => (holding.resolve(), finish.promise));
    const mail = (form: string) => (sent.push(form), forms[form]!(app, () => app.write(form)));
    const app = await startOutbox(
      { hold: [hold, { timeoutMs: 0 }], mail: [mail, limited] },
      { ...ONE_ATTEMPT, worker: { leaseMs: 1_500 } },
      { pool: { max: 2, acquireTimeoutMs: 500 } },
    );
    await app.outbox.add('hold', 1);
    await holding.promise;
    for (const form of Object.keys(forms)) await app.outbox.add('mail', form);
    await expect.poll(() => sent).toHaveLength(5);

    await sleep(2 * LIMIT_MS);
    expect(app.outcomes()).toEqual([]);
    finish.resolve();

    await expect.poll(app.outcomes).toEqual(Array(6).fill('handled'));
    expect(sent).toHaveLength(5);
    expect((await app.stored()).sort()).toEqual(['held', ...sent].sort());
  });

  it.each([
    ['times out', { acquireTimeoutMs: 300 }, 'timeouts'],
    ['is overloaded', { maxWaiting: 0 }, 'overloads'],
  ] as const)('is not repeated when the app’s use of the pool %s', async (_, pool, counter) => {
    const [started, isFull, finish] = [deferred(), barrier(3), deferred()];
    const mail = vi.fn(() => (started.resolve(), isFull().then(() => app.write('sent'))));
    const app = await startOutbox(
      { mail },
      { ...ONE_ATTEMPT, worker: { pollIntervalMs: NEVER_MS } },
      { pool: { max: 2, ...pool } },
    );
    await app.outbox.add('mail', 1);
    await started.promise;
    const hog = () =>
      app
        .value('select 1')
        .then(isFull)
        .then(() => finish.promise);
    const hogs = times(2, () => app.uow.run(hog));

    await expect.poll(() => app.pool.stats()[counter]).toBeGreaterThan(1);
    finish.resolve();
    await hogs;

    await expect.poll(app.outcomes).toEqual(['handled']);
    expect(mail).toHaveBeenCalledOnce();
  });

  it('still meets its time limit afterwards', async () => {
    const hang = () => app.write('half').then(() => new Promise(() => {}));
    const app = await startOutbox({ mail: [hang, { timeoutMs: 100 }] }, ONE_ATTEMPT, {
      pool: { max: 2 },
    });
    await app.uow.run(() => times(3, () => app.outbox.add('mail', 1)));
    await expect.poll(app.outcomes).toEqual(['dead', 'dead', 'dead']);
  });

  it('meets it too if it holds the connection that it is waiting for', async () => {
    const mail = () => {
      const hasConnection = deferred();
      const outer = hasConnection.promise.then(() => app.write('outer'));
      const inner = () => app.write('inner').then(() => (hasConnection.resolve(), outer));
      return app.uow.run(inner, NEW);
    };
    const app = await startOutbox({ mail: [mail, { timeoutMs: 200 }] }, ONE_ATTEMPT, {
      pool: { max: 2 },
    });
    await app.outbox.add('mail', 1);
    await expect.poll(app.outcomes).toEqual(['dead']);
  });

  it('fails if it needs more connections than the pool has', async () => {
    const mail = () => app.write('outer').then(() => app.uow.run(() => app.write('inner'), NEW));
    const app = await startOutbox({ mail }, ONE_ATTEMPT, {
      pool: { max: 1, acquireTimeoutMs: 300 },
    });
    await app.outbox.add('mail', 1);
    await expect
      .poll(app.rows)
      .toMatchObject([{ dead: 1, error: expect.stringMatching(/^PoolTimeoutError/) }]);
  });
});

it.each([
  [10, ['a'], [5]],
  [10, ['a', 'b', 'c'], [3, 1, 1]],
  [4, ['a'], [2]],
  [3, ['a', 'b'], [1, 1]],
])('shares half of a pool of %i among %j while none has stalled', (max, topics, expected) => {
  const budget = new ConnectionBudget(max, topics);
  const takeAll = (topic: string): number => (budget.tryTake(topic) ? 1 + takeAll(topic) : 0);
  expect(topics.map(takeAll)).toEqual(expected);
});

describe('the app keeps a share of the pool', () => {
  const forms: Record<string, Form> = {
    RequiresNew: ({ uow }, work) => uow.run(work, NEW),
    'parallel RequiresNew': ({ uow }, work) => times(8, () => uow.run(work, NEW)),
    'parallel queries under NotSupported': ({ uow }, work) =>
      uow.run(() => times(8, work), OUTSIDE),
    'a replica read that falls back': ({ uow }, work) =>
      uow.run(work, { ...NEW, readOnly: true, replica: true }),
    'an afterCommit hook': async ({ uow }, work) => uow.afterCommit(work),
  };

  it.each(Object.keys(forms))('from handlers that use %s', async (form) => {
    const query = () => app.value("select 'from a handler'");
    const app = await startOutbox(
      { mail: () => app.write('outer').then(() => forms[form]!(app, query)) },
      ONE_ATTEMPT,
      { pool: { max: 6 } },
    );
    const match = /from a handler/;
    const hold = app.proxy.inject({ match, when: 'before', fault: 'hold', times: Infinity });
    await app.uow.run(() => times(8, () => app.outbox.add('mail', 1)));
    await hold.fired;

    await app.warm(1);
    await expect.poll(() => app.pool.stats().waiting).toBe(0);
    expect(app.pool.stats().inUse).toBeLessThan(6);

    hold.release();
    await expect.poll(app.outcomes).toEqual(Array(8).fill('handled'));
  });

  it.each([
    ['a quarter while handlers hang', Propagation.Required],
    ['one connection while they hang under RequiresNew', Propagation.RequiresNew],
  ])('and %s', async (_, propagation) => {
    const finish = deferred();
    const hang = () => app.value('select 1').then(() => finish.promise);
    const app = await startOutbox(
      { mail: () => app.write('outer').then(() => app.uow.run(hang, { propagation })) },
      { ...ONE_ATTEMPT, worker: { pollIntervalMs: NEVER_MS } },
      { pool: { max: 4 } },
    );
    await app.uow.run(() => times(6, () => app.outbox.add('mail', 1)));
    await expect.poll(() => app.pool.stats().inUse).toBe(3);

    await sleep(2_500);
    expect(app.pool.stats().inUse).toBe(3);
    finish.resolve();
    await expect.poll(app.outcomes).toEqual(Array(6).fill('handled'));
  });

  it('and all of it for what a handler has left running', async () => {
    const later = deferred();
    let leftBehind: Promise<unknown> | undefined;
    const app = await startOutbox(
      {
        mail: () =>
          void (leftBehind = later.promise.then(() => app.uow.run(() => app.warm(4), OUTSIDE))),
      },
      {},
      { pool: { max: 4 } },
    );
    await app.outbox.add('mail', 1);
    await expect.poll(app.outcomes).toEqual(['handled']);
    later.resolve();
    await leftBehind;
    expect(app.pool.stats().total).toBe(4);
  });
});

describe('handlers do not wait for each other for ever', () => {
  const forms: Record<string, Form> = {
    'three transactions deep': ({ uow, value }, work) =>
      uow.run(() => value('select 1').then(() => uow.run(work, NEW)), NEW),
    'beside a statement of the outer transaction': ({ uow, value }, work) =>
      uow.run(() => Promise.all([value('select 1'), uow.run(work, NEW)]), NEW),
    'inside db.connection()': ({ uow, db }, work) =>
      uow.run(
        () => db.connection().execute((own) => sql`select 1`.execute(own).then(work)),
        OUTSIDE,
      ),
    'while reading a stream': ({ uow, db }, work) =>
      uow.run(async () => {
        for await (const _ of db.selectFrom('account').selectAll().limit(1).stream()) await work();
      }, OUTSIDE),
  };

  it.each(Object.keys(forms))('when each writes %s', async (form) => {
    const app = await startOutbox(
      { mail: () => app.write('outer').then(() => forms[form]!(app, () => app.write('inner'))) },
      ONE_ATTEMPT,
      { pool: { max: 6 } },
    );
    await app.uow.run(() => times(8, () => app.outbox.add('mail', 1)));

    await expect.poll(app.outcomes).toEqual(Array(8).fill('handled'));
    expect(await app.stored()).toHaveLength(16);
  });

  it.each([
    [4, 1, false],
    [10, 3, true],
    [10, 8, true],
  ])('for a row lock, on a pool of %i with %i that want the row', async (max, count, reads) => {
    const [isLocked, isWanted] = [deferred(), deferred()];
    const update = () => app.value('update account set cents = cents + 1 where id = 1');
    const app = await startOutbox(
      {
        lock: async () => {
          await update();
          isLocked.resolve();
          await isWanted.promise;
          await app.uow.run(() => app.write('audit'), NEW);
        },
        want: async () => {
          if (reads) await app.value('select 1');
          await app.uow.run(update, NEW);
        },
      },
      ONE_ATTEMPT,
      { pool: { max } },
    );
    await app.outbox.add('lock', 1);
    await isLocked.promise;
    const sent = app.proxy.inject({ match: /^update account/, when: 'before', fault: 'hold' });
    await app.uow.run(() => times(count, () => app.outbox.add('want', 1)));
    await sent.fired;
    sent.release();
    isWanted.resolve();

    await expect.poll(app.outcomes).toEqual(Array(count + 1).fill('handled'));
  });

  it.each([
    [3, 'another topic', 1],
    [4, 'another topic', 1],
    [4, 'the same topic', 1],
    [10, 'the same topic', 12],
  ])('for a token, on a pool of %i, that %s refreshes', async (max, refresher, readers) => {
    const [isRefreshing, isNeeded, token] = [deferred(), deferred(), deferred()];
    const handle = async (job: string) => {
      if (job === 'read')
        return app.value('select 1').then(() => (isNeeded.resolve(), token.promise));
      isRefreshing.resolve();
      await isNeeded.promise;
      await app.write('token');
      token.resolve();
    };
    const app = await startOutbox(
      { 'the same topic': handle, 'another topic': (job) => handle(job) },
      ONE_ATTEMPT,
      { pool: { max } },
    );
    await app.outbox.add(refresher, 'refresh');
    await isRefreshing.promise;
    await app.uow.run(() => times(readers, () => app.outbox.add('the same topic', 'read')));

    await expect.poll(app.outcomes).toEqual(Array(readers + 1).fill('handled'));
  });
});

it.each([3, 4])('lets no topic that hangs hold up another, on a pool of %i', async (max) => {
  const [holding, finish] = [deferred(), deferred()];
  const hang = () => app.value('select 1').then(() => (holding.resolve(), finish.promise));
  const app = await startOutbox({ hang, mail: () => app.write('sent') }, {}, { pool: { max } });
  await app.uow.run(() => times(5, () => app.outbox.add('hang', 1)));
  await holding.promise;
  await app.uow.run(() => times(30, () => app.outbox.add('mail', 1)));

  await expect.poll(app.stored).toHaveLength(30);
  finish.resolve();
  await app.drained();
});
