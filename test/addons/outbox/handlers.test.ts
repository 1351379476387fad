import { AsyncLocalStorage } from 'node:async_hooks';
import { Logger } from '@nestjs/common';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { barrier, deferred, rejection } from '../../support/harness.js';
import { NEVER_MS, startOutbox, times, untilAborted } from './support.js';

describe('a handler', () => {
  it('has its writes and hooks committed once, however often it fails first', async () => {
    const seen: unknown[] = [];
    const app = await startOutbox({
      mail: async (_, { id, attempt }) => {
        seen.push([id, attempt]);
        app.uow.afterCommit(() => seen.push('committed'));
        await app.write(`attempt ${attempt}`);
        if (attempt === 1) throw new Error('The mail server is busy.');
        if (attempt === 2) app.uow.setRollbackOnly();
      },
    });

    const id = await app.outbox.add('mail', 1);

    await expect.poll(app.outcomes).toEqual(['failed', 'failed', 'handled']);
    expect(await app.rows()).toEqual([]);
    expect(await app.stored()).toEqual(['attempt 3']);
    expect(seen).toEqual([[id, 1], [id, 2], [id, 3], 'committed']);
  });

  it('holds no connection while it runs no SQL, and shares the deletes', async () => {
    const [started, finish] = [barrier(11), deferred()];
    const { uow, outbox, pool, proxy, drained } = await startOutbox(
      { mail: () => started().then(() => finish.promise) },
      { worker: { pollIntervalMs: NEVER_MS } },
    );
    await uow.run(() => times(10, (index) => outbox.add('mail', index)));
    await started();
    await expect.poll(() => pool.stats().inUse).toBe(0);

    proxy.clearLog();
    finish.resolve();
    await drained();
    expect(proxy.commands.filter(({ sql }) => sql.startsWith('delete'))).toHaveLength(1);
  });

  it('runs outside the async context of the request that added the message', async () => {
    const [user, seen] = [new AsyncLocalStorage(), deferred<unknown>()];
    const { outbox } = await startOutbox(
      { mail: () => seen.resolve(user.getStore() ?? 'nobody') },
      { worker: { pollIntervalMs: NEVER_MS } },
    );
    await user.run('alice', () => outbox.add('mail', 1));
    expect(await seen.promise).toBe('nobody');
  });

  it('is stopped at its timeout, told so, and cannot write afterwards', async () => {
    const late = deferred<unknown>();
    const app = await startOutbox({
      mail: [
        async (_, { signal }) => {
          await untilAborted(signal);
          late.resolve([signal.reason.kind, (await rejection(app.write('late'))).kind]);
        },
        { timeoutMs: 20, retry: { maxAttempts: 1 } },
      ],
    });
    await app.outbox.add('mail', 1);

    expect(await late.promise).toEqual(['transaction-timeout', 'transaction-closed']);
    await expect
      .poll(app.rows)
      .toMatchObject([{ dead: 1, error: expect.stringMatching(/^TransactionTimeoutError/) }]);
  });

  it('waits longer after each failure', async () => {
    const { outbox, database, outcomes } = await startOutbox(
      { mail: () => Promise.reject(new Error('no')) },
      { retry: { initialDelayMs: 600_000, maxDelayMs: 36_000_000 } },
    );
    await outbox.add('mail', 1);
    for (const [index, minutes] of [10, 20, 40].entries()) {
      await expect.poll(() => outcomes().length).toBe(index + 1);
      const [{ seconds }] = await database.admin(
        'select timestampdiff(second, utc_timestamp(), due_at) as seconds from steady_outbox',
      );
      expect(seconds).toBeGreaterThan(minutes * 60 - 30);
      expect(seconds).toBeLessThanOrEqual(minutes * 120);
      await database.admin('update steady_outbox set due_at = created_at');
    }
  });
});

describe('topics', () => {
  it('leaves one that has no handler here, also if only its case differs', async () => {
    const { outbox, rows, outcomes } = await startOutbox({ mail: () => {} });
    await outbox.add('MAIL', 1);
    await outbox.add('mail', 1);

    await expect.poll(outcomes).toEqual(['handled']);
    expect(await rows()).toMatchObject([{ topic: 'MAIL', attempts: 0, leased: 0 }]);
  });

  it('are not held up by one that fails, or hangs with connections; nor is the app', async () => {
    const finish = deferred();
    let running = 0;
    const app = await startOutbox(
      {
        hanging: [
          async () => {
            running++;
            await app.write('hanging');
            await finish.promise;
          },
          { concurrency: 12 },
        ],
        failing: () => Promise.reject(new Error('no')),
        healthy: () => app.write('healthy'),
      },
      { retry: { maxAttempts: 2 } },
      { pool: { max: 6 } },
    );
    await app.uow.run(() => times(30, () => app.outbox.add('hanging', 1)));
    await app.uow.run(() => times(30, () => app.outbox.add('failing', 1)));
    await expect.poll(() => running).toBe(12);

    await times(5, () => app.outbox.add('healthy', 1));

    await expect.poll(app.stored).toEqual(Array(5).fill('healthy'));
    await app.warm(2);
    expect(running).toBe(12);
    finish.resolve();
    await expect.poll(async () => (await app.stored()).length).toBe(35);
  });
});

describe('dead messages', () => {
  it('are listed, retried and discarded', async () => {
    let isBroken = true;
    const handle = () => isBroken && Promise.reject(new TypeError('No such address.'));
    const { outbox, rows } = await startOutbox(
      { mail: handle, sms: handle },
      { retry: { maxAttempts: 2 } },
    );
    const alive = await outbox.add('other', 0);
    const ids = [await outbox.add('mail', 1), await outbox.add('mail', 2)].sort();
    const sms = await outbox.add('sms', { to: 7n });
    await expect.poll(() => outbox.stats()).toMatchObject({ backlog: 1, dead: 3 });

    const [dead] = await outbox.listDead({ topic: 'sms' });
    expect(dead).toEqual({
      id: sms,
      topic: 'sms',
      payload: { to: 7n },
      attempts: 2,
      lastError: 'TypeError: No such address.',
      createdAt: expect.any(Date),
    });
    expect(Math.abs(Date.now() - dead!.createdAt.getTime())).toBeLessThan(60_000);
    expect(await outbox.listDead({ topic: 'mail', limit: 1 })).toMatchObject([{ id: ids[0] }]);
    expect(await outbox.listDead({ topic: 'mail', after: ids[0] })).toMatchObject([{ id: ids[1] }]);
    expect(await outbox.listDead()).toHaveLength(3);

    isBroken = false;
    expect([await outbox.retryDead(alive), await outbox.discardDead(alive)]).toEqual([
      false,
      false,
    ]);
    expect([await outbox.retryDead(sms), await outbox.discardDead(ids[0]!)]).toEqual([true, true]);
    await expect
      .poll(async () => (await rows()).map(({ id }) => id).sort())
      .toEqual([alive, ids[1]!].sort());
    await expect(outbox.retryDead("' or 1")).rejects.toThrow('32 hex digits');
    await expect(outbox.listDead({ limit: 0 })).rejects.toThrow('listDead.limit must be');
  });

  it('include those whose payload cannot be read, at once and without quoting it', async () => {
    const handler = vi.fn();
    const { outbox, database } = await startOutbox({ mail: handler });
    for (const payload of [
      '{"card": 4111 x',
      '{"format":2,"value":1}',
      'null',
      Buffer.from([255]),
    ]) {
      const id = await outbox.add('mail', 1, { delayMs: NEVER_MS });
      const spoil = 'update steady_outbox set payload = ?, due_at = created_at where id = unhex(?)';
      await database.admin(spoil, [payload, id]);
    }

    await expect.poll(() => outbox.listDead()).toHaveLength(4);
    for (const dead of await outbox.listDead()) {
      expect(dead).toMatchObject({ payload: undefined, attempts: 1 });
      expect(dead.lastError).toMatch(/cannot be read: it (is damaged|has an unknown format)\.$/);
    }
    expect(handler).not.toHaveBeenCalled();
  });

  it('keep no value that the server quoted, in the table, the log or an event', async () => {
    const lines: unknown[] = [];
    for (const level of ['warn', 'error'] as const) {
      const spy = vi.spyOn(Logger.prototype, level).mockImplementation((line) => lines.push(line));
      onTestFinished(() => spy.mockRestore());
    }
    const insert = (id: number) => app.db.insertInto('account').values({ id, cents: 0 }).execute();
    const app = await startOutbox(
      {
        pay: (id) =>
          insert(id)
            .then(() => insert(id))
            .catch((cause) => Promise.reject(new Error(`Failed: ${cause.message}`, { cause }))),
      },
      { retry: { maxAttempts: 2 } },
    );
    const id = await app.outbox.add('pay', 41_111_111);

    await expect.poll(app.outcomes).toEqual(['failed', 'dead']);
    const [{ error }] = await app.rows();
    expect(error).toContain('UniqueViolationError ER_DUP_ENTRY in: insert into `account`');
    expect(lines.filter((line) => String(line).startsWith('Outbox'))).toEqual([
      `Outbox message ${id} of topic "pay" failed in attempt 1, and will be retried: ${error}`,
      `Outbox message ${id} of topic "pay" failed in attempt 2, and is dead: ${error}`,
    ]);
    expect(JSON.stringify([error, app.events('outbox-attempt')])).not.toContain('41111111');
  });
});
