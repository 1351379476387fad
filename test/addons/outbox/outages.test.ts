import { ConnectionError, DatabaseHealthIndicator } from 'nestjs-steady-mysql';
import { describe, expect, it, vi } from 'vitest';
import { deferred } from '../../support/harness.js';
import { commitAfter } from '../../support/commit-after.js';
import { NEVER_MS, type OutboxHarness, startOutbox, untilAborted } from './support.js';

const ONE_ATTEMPT = { retry: { maxAttempts: 1 } };
const IMPATIENT = { retry: false, pool: { acquireTimeoutMs: 200 } } as const;

describe('an outage spends no attempt', () => {
  it.each([
    ['the claim', () => /set attempts = attempts/],
    ['the reading of the claim', () => /as was_expired/],
    ['the handler’s write', () => /into `note`/],
    ['the DELETE', () => /^delete from/],
    ['the handler’s COMMIT', () => commitAfter(/^delete from/)],
  ])('when %s is cut, on its way or in its answer', async (_, match) => {
    const attempts = new Set<number>();
    const app = await startOutbox(
      { mail: (text, { attempt }) => (attempts.add(attempt), app.write(text)) },
      { ...ONE_ATTEMPT, worker: { leaseMs: NEVER_MS } },
      { retry: false },
    );
    for (const when of ['before', 'after'] as const) {
      const cut = app.proxy.inject({ match: match(), when, fault: 'reset' });
      await app.outbox.add('mail', when);
      await app.drained();
      expect(cut.count).toBe(1);
    }
    expect(await app.stored()).toEqual(['before', 'after']);
    expect([...attempts]).toEqual([1]);
  });

  it.each(['refuse', 'silent'] as const)(
    'when the server is gone (%s) past the lease, and the handler hides the cause',
    async (mode) => {
      const [started, proceed, failed] = [deferred(), deferred(), deferred()];
      const app = await startOutbox(
        {
          mail: async (_, { attempt }) => {
            await app.write(`first half, attempt ${attempt}`);
            started.resolve();
            await proceed.promise;
            await app.write('second half').catch(() => {
              failed.resolve();
              throw new Error('Something went wrong.');
            });
          },
        },
        { ...ONE_ATTEMPT, worker: { leaseMs: 1_500 } },
        { ...IMPATIENT, queryTimeoutMs: 600, connection: { connectTimeout: 600 } },
      );
      await app.outbox.add('mail', 1);
      await started.promise;

      app.proxy.setMode(mode);
      if (mode === 'refuse') app.proxy.resetAll();
      else app.proxy.silenceAll();
      proceed.resolve();
      await failed.promise;
      await expect.poll(() => app.events('down')).toHaveLength(1);
      await app.database.admin('update steady_outbox set due_at = created_at');
      app.proxy.heal();

      await app.drained();
      expect(await app.stored()).toEqual(['first half, attempt 1', 'second half']);
      expect(app.events('background-error')).toEqual([]);
    },
  );

  it('when another worker’s lease ran out in it', async () => {
    const handler = vi.fn();
    const app = await startOutbox({ mail: handler }, ONE_ATTEMPT, IMPATIENT);
    await app.outbox.add('mail', 1, { delayMs: NEVER_MS });
    app.proxy.setMode('refuse');
    app.proxy.resetAll();
    await expect.poll(() => app.events('down')).toHaveLength(1);

    await app.database.admin(
      "update steady_outbox set due_at = created_at, lease = 'x', attempts = 1",
    );
    app.proxy.heal();

    await app.drained();
    expect(handler.mock.calls).toMatchObject([[1, { attempt: 1 }]]);
  });

  it('and does not run a finished handler again, or report an unknown outcome', async () => {
    const handler = vi.fn();
    const app = await startOutbox({ mail: handler }, ONE_ATTEMPT, { retry: false });
    const cut = app.proxy.inject({ match: /^delete/, when: 'before', fault: 'reset', times: 3 });
    await app.outbox.add('mail', 1);

    await app.drained();
    expect([cut.count, handler.mock.calls.length]).toEqual([3, 1]);
    expect(app.events('outcome-unknown')).toEqual([]);
  });

  it('but a handler that keeps the whole pool busy does', async () => {
    const fail = async () => {
      await app.write('half');
      await expect.poll(() => app.pool.stats().timeouts).toBeGreaterThan(0);
      throw new Error('no');
    };
    const app = await startOutbox({ mail: fail }, ONE_ATTEMPT, {
      pool: { max: 1, acquireTimeoutMs: 300 },
    });
    await app.outbox.add('mail', 1);
    await expect.poll(app.outcomes).toEqual(['dead']);
  });

  it('but that of another database does', async () => {
    const { outbox, outcomes } = await startOutbox(
      { mail: () => Promise.reject(new ConnectionError('The other database is gone.')) },
      ONE_ATTEMPT,
    );
    await outbox.add('mail', 1);
    await expect.poll(outcomes).toEqual(['dead']);
  });
});

it('reports a fault of its table once, and goes on when that is fixed', async () => {
  const { outbox, database, proxy, events, drained } = await startOutbox({ mail: () => {} });
  await database.admin('alter table steady_outbox change attempts tries int not null default 0');
  await outbox.add('mail', 1);
  await expect
    .poll(() => proxy.commands.filter(({ sql }) => sql.includes('as hex, due_at')).length)
    .toBeGreaterThan(3);
  expect(events('background-error')).toMatchObject([{ task: 'outbox', error: { errno: 1054 } }]);

  await database.admin('alter table steady_outbox change tries attempts int not null default 0');
  await drained();
});

describe('shutdown', () => {
  function untilShuttingDown({ app }: OutboxHarness) {
    const check = () => app.get(DatabaseHealthIndicator).poolCheck('pool');
    return expect.poll(check).toMatchObject({ pool: { reason: 'shutting-down' } });
  }

  it('lets a running handler finish before any provider closes, and claims nothing more', async () => {
    const [started, finish, order] = [deferred(), deferred(), [] as string[]];
    const mailer = { onModuleDestroy: () => order.push('mailer closed') };
    const app = await startOutbox(
      {
        mail: async (text) => {
          started.resolve();
          await finish.promise;
          await app.write(text);
          order.push('sent');
        },
      },
      { worker: { concurrency: 1 } },
      { shutdownTimeoutMs: 30_000 },
      {
        providers: [{ provide: 'mailer', useValue: mailer }],
        imports: [
          {
            module: class Mail {},
            global: true,
            providers: [{ provide: 'other', useValue: mailer }],
          },
        ],
      },
    );
    await app.outbox.add('mail', 'running');
    await started.promise;
    await app.outbox.add('mail', 'waiting');

    const closing = app.app.close();
    await untilShuttingDown(app);
    finish.resolve();
    await closing;

    expect(order).toEqual(['sent', 'mailer closed', 'mailer closed']);
    expect(await app.stored()).toEqual(['running']);
    expect(await app.rows()).toMatchObject([{ attempts: 0, leased: 0 }]);
  });

  it('stops a handler that takes too long, and hands its message back unspent', async () => {
    const started = deferred<AbortSignal>();
    const app = await startOutbox(
      {
        mail: async (_, { signal }) => {
          await app.write('half');
          started.resolve(signal);
          await untilAborted(signal).then(() => new Promise(() => {}));
        },
      },
      { retry: { maxAttempts: 1, initialDelayMs: NEVER_MS } },
      { shutdownTimeoutMs: 50 },
    );
    await app.outbox.add('mail', 1);
    const signal = await started.promise;

    await app.app.close();

    expect(signal.reason.kind).toBe('pool-closed');
    expect(await app.stored()).toEqual([]);
    expect(await app.rows()).toMatchObject([{ attempts: 0, leased: 0, dead: 0 }]);
    const due = 'select 1 from steady_outbox where due_at <= utc_timestamp(3)';
    expect(await app.database.admin(due)).toHaveLength(1);
  });

  it('hands back a claim that commits meanwhile', async () => {
    const handler = vi.fn();
    const app = await startOutbox({ mail: handler }, {}, { shutdownTimeoutMs: 30_000 });
    const hold = app.proxy.inject({
      match: /set attempts = attempts/,
      when: 'after',
      fault: 'hold',
    });
    await app.outbox.add('mail', 1);
    await hold.fired;

    const closing = app.app.close();
    await untilShuttingDown(app);
    hold.release();
    await closing;

    expect(handler).not.toHaveBeenCalled();
    expect(await app.rows()).toMatchObject([{ attempts: 0, leased: 0 }]);
  });

  it('does not wait for a poll while the server is gone', async () => {
    const patient = { shutdownTimeoutMs: NEVER_MS, pool: { acquireTimeoutMs: NEVER_MS } };
    const { app, proxy, pool } = await startOutbox({ mail: () => {} }, {}, patient);
    proxy.setMode('refuse');
    proxy.resetAll();
    await expect.poll(() => pool.stats().waiting).toBe(1);

    await app.close();

    expect(pool.stats()).toMatchObject({ waiting: 0, total: 0 });
  });
});
