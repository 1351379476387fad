import { sql } from 'kysely';
import { describe, expect, it, vi } from 'vitest';
import { deferred } from '../../support/harness.js';
import { hasSkipLocked, NEVER_MS, startOutbox, startPeer, times, untilAborted } from './support.js';

const CLAIM = /^update \S+ force index \(primary\) set attempts/;
const EXPIRE = 'update steady_outbox set due_at = created_at';

describe('a lease', () => {
  it('is renewed while a handler runs, also one that has already read a snapshot', async () => {
    const [started, finish] = [deferred(), deferred()];
    const handler = vi.fn(async () => {
      await app.value('select count(*) from account');
      await app.write('once');
      started.resolve();
      await finish.promise;
    });
    const app = await startOutbox(
      { mail: handler },
      { worker: { leaseMs: 300, pollIntervalMs: NEVER_MS } },
    );
    const dueAt = async () =>
      (await app.database.admin('select due_at from steady_outbox'))[0].due_at;
    await app.outbox.add('mail', 1);
    await started.promise;
    const first = await dueAt();

    await expect.poll(async () => (await dueAt()) - first).toBeGreaterThan(300);
    finish.resolve();

    await expect.poll(app.outcomes).toEqual(['handled']);
    expect(handler).toHaveBeenCalledOnce();
    expect([await app.rows(), await app.stored()]).toEqual([[], ['once']]);
  });

  it.each(['has finished', 'is running'])(
    'that was lost keeps a late handler from committing, while its successor %s',
    async (state) => {
      const [started, wake, taken, finish] = [deferred(), deferred(), deferred(), deferred()];
      const late = await startOutbox(
        {
          mail: async () => {
            await late.write('late');
            started.resolve();
            await wake.promise;
          },
        },
        // With room for a second message, it could take the expired one back itself.
        { worker: { concurrency: 1, leaseMs: NEVER_MS, pollIntervalMs: NEVER_MS } },
        { retry: false },
      );
      await late.outbox.add('mail', 1);
      await started.promise;
      await late.database.admin(EXPIRE);
      const successor = await startPeer(
        { url: late.database.url },
        {
          mail: async (_, { attempt }) => {
            await successor.write(`successor, attempt ${attempt}`);
            taken.resolve();
            await finish.promise;
          },
        },
      );
      await taken.promise;
      if (state === 'has finished') await (finish.resolve(), late.drained());

      wake.resolve();
      await expect.poll(late.outcomes).toEqual(['released']);
      finish.resolve();

      await late.drained();
      expect(await late.stored()).toEqual(['successor, attempt 2']);
    },
  );

  it('that was lost aborts the signal at the next renewal, and only that one', async () => {
    const signals = new Map<string, AbortSignal>();
    const { uow, outbox, database, outcomes } = await startOutbox(
      { mail: (_, { id, signal }) => untilAborted(signals.set(id, signal).get(id)!) },
      { worker: { leaseMs: 150, pollIntervalMs: NEVER_MS } },
      { shutdownTimeoutMs: 0 },
    );
    const [lost, kept] = await uow.run(async () => [
      await outbox.add('mail', 1),
      await outbox.add('mail', 2),
    ]);
    await expect.poll(() => signals.size).toBe(2);

    await database.admin("update steady_outbox set lease = 'other' where id = unhex(?)", [lost]);

    await expect.poll(outcomes).toEqual(['released']);
    expect(signals.get(lost!)!.reason.message).toContain('another worker has taken it');
    expect(signals.get(kept!)!.aborted).toBe(false);
  });

  it('that runs out in the last attempt makes the message dead', async () => {
    const handler = vi.fn();
    const { outbox, database } = await startOutbox(
      { mail: handler },
      { retry: { maxAttempts: 3 } },
    );
    await outbox.add('mail', 1, { delayMs: NEVER_MS });
    await database.admin(`${EXPIRE}, lease = 'crashed', attempts = 3`);

    await expect
      .poll(() => outbox.listDead())
      .toMatchObject([{ attempts: 3, lastError: expect.stringContaining('the process died') }]);
    expect(handler).not.toHaveBeenCalled();
  });
});

describe('claiming', () => {
  it('does not wait for the app’s open inserts', async () => {
    const finish = deferred();
    const { uow, outbox, outcomes } = await startOutbox({ mail: () => {} });
    const added = deferred();
    const open = uow.run(() => outbox.add('mail', 1).then(() => (added.resolve(), finish.promise)));
    await added.promise;

    await outbox.add('mail', 2);

    await expect.poll(outcomes).toEqual(['handled']);
    finish.resolve();
    await open;
    await expect.poll(outcomes).toEqual(['handled', 'handled']);
  });

  it('blocks no insert, even when it stalls', async () => {
    const { uow, outbox, proxy, drained, events } = await startOutbox({ mail: () => {} });
    const stall = proxy.inject({ match: CLAIM, when: 'after', fault: 'hold' });
    await outbox.add('mail', 1);
    await stall.fired;

    for (const topic of ['a', 'mail', 'z']) {
      const add = () => outbox.add(topic, 2).then(() => uow.setRollbackOnly());
      await uow.run(add, { lockTimeoutMs: 1_000, retry: false });
    }

    stall.release();
    await drained();
    expect(events('retry')).toEqual([]);
  });

  it.each([
    ['its search', /^select hex\(id\) as hex, due_at/],
    ['its update', CLAIM],
  ])('locks nothing while a worker is cut off after %s', async (_, match) => {
    const stalled = await startOutbox({ mail: () => {} }, { worker: { leaseMs: 500 } });
    const stall = stalled.proxy.inject({ match, when: 'after', fault: 'silence' });
    await stalled.outbox.add('mail', 'claimed');
    await stall.fired;
    // It cannot even have its session killed.
    stalled.proxy.setMode('silent');
    stalled.proxy.silenceAll();

    const handler = vi.fn();
    await startPeer({ url: stalled.database.url }, { mail: handler });

    await stalled.drained();
    expect(handler).toHaveBeenCalledOnce();
    stalled.proxy.heal();
  });

  it('gives up on a silent connection, also without a query timeout', async () => {
    const app = await startOutbox(
      { mail: () => {} },
      { worker: { leaseMs: 3_000 } },
      { queryTimeoutMs: 0 },
    );
    app.proxy.inject({ match: CLAIM, when: 'after', fault: 'silence' });
    await app.outbox.add('mail', 1);
    await expect.poll(app.outcomes).toContain('handled');
  });

  it('does not take what another worker has leased since the search', async () => {
    const [late, started, finish] = [vi.fn(), deferred(), deferred()];
    const app = await startOutbox({ mail: late });
    const stall = app.proxy.inject({ match: CLAIM, when: 'before', fault: 'hold' });
    await app.outbox.add('mail', 'contested');
    await stall.fired;
    await startPeer(
      { url: app.database.url },
      { mail: () => (started.resolve(), finish.promise) },
      { worker: { concurrency: 1 } },
    );
    await started.promise;

    stall.release();
    await app.outbox.add('mail', 'next');

    await expect.poll(app.outcomes).toEqual(['handled']);
    expect(late.mock.calls).toMatchObject([['next', { attempt: 1 }]]);
    expect(await app.rows()).toMatchObject([{ attempts: 1, leased: 1 }]);
    finish.resolve();
  });

  it.runIf(hasSkipLocked)('passes a message that a stalled transaction has locked', async () => {
    const handler = vi.fn();
    const app = await startOutbox({ mail: handler }, { worker: { concurrency: 1 } });
    const id = await app.outbox.add('mail', 'locked', { delayMs: 500 });
    const session = await app.database.session();
    await session.query('begin');
    await session.query('delete from steady_outbox where id = unhex(?)', [id]);

    await app.outbox.add('mail', 'behind it', { delayMs: 500 });

    await expect.poll(() => handler.mock.calls.at(-1)?.[0]).toBe('behind it');
    await session.query('rollback');
    await app.drained();
  });

  it('goes on where it left off in a backlog, and then finds what was committed late', async () => {
    const [added, commit, seen] = [deferred(), deferred(), [] as unknown[]];
    const app = await startOutbox(
      {
        mail: async (payload) => {
          if (seen.push(payload) === 2) await (commit.resolve(), late);
        },
      },
      { worker: { concurrency: 1, pollIntervalMs: NEVER_MS } },
    );
    const late = app.uow.run(async () => {
      await app.outbox.add('mail', 'late');
      await app.value('select sleep(0.01)');
      added.resolve();
      await commit.promise;
    });
    await added.promise;

    await app.uow.run(() => times(4, () => app.outbox.add('mail', 'early')));

    await expect.poll(() => seen).toEqual(['early', 'early', 'early', 'early', 'late']);
  });

  it('gives each message to one of several workers, with no deadlock for the app', async () => {
    let runs = 0;
    const handlers = (write: (text: string) => unknown) => {
      const handle = (text: string) => (runs++, write(text));
      return { a: handle, b: handle };
    };
    const app = await startOutbox(
      handlers((text) => app.write(text)),
      { worker: { concurrency: 4 } },
    );
    let byPeers = 0;
    for (const _ of [1, 2]) {
      const peer = await startPeer(
        { url: app.database.url },
        handlers((text) => (byPeers++, peer.write(text))),
        { worker: { concurrency: 4, pollIntervalMs: 5 } },
      );
    }
    const texts = Array.from({ length: 300 }, (_, index) => String(index));
    const left = [...texts];
    const client = async () => {
      while (left.length > 0) {
        const [first, second] = left.splice(0, 2);
        await app.uow.run(
          () => app.outbox.add('a', first).then(() => app.outbox.add('b', second)),
          {
            retry: false,
          },
        );
      }
    };

    await Promise.all([client(), client(), client()]);

    await app.drained();
    expect((await app.stored()).sort()).toEqual(texts.sort());
    expect([runs, app.events('retry'), app.events('background-error')]).toEqual([300, [], []]);
    expect(byPeers).toBeGreaterThan(0);
  });

  it('reads as few rows among thousands that are waiting, delayed or dead', async () => {
    const finish = deferred();
    const app = await startOutbox(
      { mail: () => finish.promise },
      { worker: { concurrency: 2, pollIntervalMs: NEVER_MS } },
      { pool: { max: 1 } },
    );
    const digits = (name: string) => `(select 0 as n${' union all select 0'.repeat(9)}) as ${name}`;
    for (const [topic, dead, year] of [
      ['mail', 0, 2020],
      ['mail', 1, 2019],
      ['mail', 0, 2999],
      ['a', 0, 2019],
    ]) {
      await app.database.admin(
        'insert into steady_outbox (id, topic, payload, dead, created_at, ready_at, due_at) ' +
          `select random_bytes(16), ?, '{"format":1,"value":1}', ?, now(), now(), ? ` +
          `from ${['a', 'b', 'c'].map(digits).join()}`,
        [topic, dead, `${year}-01-01`],
      );
    }
    const reads = async () => {
      const { rows } = await sql<any>`show session status
        where variable_name in ('Handler_read_next', 'Handler_read_key')`.execute(app.db);
      return rows.reduce((sum, row) => sum + Number(row.Value), 0);
    };
    const before = await reads();

    await app.outbox.add('mail', 1);

    await expect.poll(async () => (await app.rows()).filter((row) => row.leased)).toHaveLength(2);
    expect((await reads()) - before).toSatisfy((count: number) => count > 0 && count < 30);
    const closing = app.app.close();
    finish.resolve();
    await closing;
  });

  it('takes one query for each poll of an idle worker, whatever its topics', async () => {
    const { proxy } = await startOutbox(
      { a: () => {}, b: () => {}, c: () => {} },
      { worker: { leaseMs: 100 } },
    );
    proxy.clearLog();
    const queries = () =>
      proxy.commands.filter(({ type }) => type === 'query').map(({ sql }) => sql);

    await expect.poll(() => queries().length).toBeGreaterThan(5);

    expect(new Set(queries()).size).toBe(1);
    expect(queries()[0]!.match(/exists\(/g)).toHaveLength(3);
  });
});
