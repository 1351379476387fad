import { setTimeout as sleep } from 'node:timers/promises';
import { sql } from 'kysely';
import { Propagation } from 'nestjs-steady-mysql';
import { describe, expect, it, vi } from 'vitest';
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
    await expect.poll(app.rows).toMatchObject([{ dead: 1, error: expect.stringMatching(/^PoolTimeoutError/) }]);
  });
});

describe('the app keeps half of the pool', () => {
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

    await app.warm(3);
    await expect
      .poll(() => app.pool.stats())
      .toMatchObject({ waiting: 0, inUse: expect.toBeOneOf([2, 3]) });

    hold.release();
    await expect.poll(app.outcomes).toEqual(Array(8).fill('handled'));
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
});
