import { Propagation } from 'nestjs-steady-mysql';
import type { Outbox } from 'nestjs-steady-mysql/outbox';
import { describe, expect, it, vi } from 'vitest';
import { DEADLOCK, rejection } from '../../support/harness.js';
import { commitAfter } from '../../support/commit-after.js';
import { NEVER_MS, startOutbox } from './support.js';

describe('a message exists if and only if its transaction committed', () => {
  it('after a commit, a rollback, a retry and a rolled-back savepoint', async () => {
    const { uow, outbox, proxy, write, rows } = await startOutbox();
    const failAfter = (topic: string) => () =>
      outbox.add(topic, 1).then(() => Promise.reject(new Error('no')));

    const committed = await uow.run(() => outbox.add('committed', 1));
    await rejection(uow.run(failAfter('rolled back')));
    const deadlock = proxy.inject({ match: /into `note`/, when: 'before', fault: DEADLOCK });
    await uow.run(async () => {
      await outbox.add('retried', 1);
      await write('a');
    });
    await uow.run(async () => {
      await rejection(uow.run(failAfter('savepoint'), { propagation: Propagation.Nested }));
      await outbox.add('around the savepoint', 1);
    });
    await outbox.add('by itself', 1);

    expect(deadlock.count).toBe(1);
    const stored = await rows();
    expect(stored.map(({ topic }) => topic).sort()).toEqual([
      'around the savepoint',
      'by itself',
      'committed',
      'retried',
    ]);
    expect(stored).toContainEqual(expect.objectContaining({ id: committed, topic: 'committed' }));
  });

  it.each([
    ['after', false, ['paid', 'sent']],
    ['before', false, []],
    ['after', true, ['paid', 'sent']],
    ['before', true, ['paid', 'sent']],
  ] as const)(
    'when COMMIT is cut %s the server, verifyCommit %s',
    async (when, verifyCommit, due) => {
      const app = await startOutbox({ mail: () => app.write('sent') });
      const cut = app.proxy.inject({
        match: commitAfter(/into \S*steady_outbox/),
        when,
        fault: 'reset',
      });

      const paying = app.uow.run(() => app.write('paid').then(() => app.outbox.add('mail', 1)), {
        verifyCommit,
      });

      if (verifyCommit) await paying;
      else expect(await rejection(paying)).toMatchObject({ kind: 'outcome-unknown' });
      await app.drained();
      expect(cut.count).toBe(1);
      expect(await app.stored()).toEqual(due);
    },
  );

  it('refuses to commit beside db.transaction(), and joins one inside a unit of work', async () => {
    const { db, uow, outbox, rows } = await startOutbox();
    const inKysely = () => db.transaction().execute(() => outbox.add('mail', 1));

    expect(await rejection(inKysely())).toMatchObject({
      kind: 'propagation',
      message: expect.stringContaining('cannot join db.transaction()'),
    });
    await rejection(uow.run(() => inKysely().then(() => Promise.reject(new Error('no')))));
    expect(await rows()).toEqual([]);

    await uow.run(inKysely);
    await db.connection().execute(() => outbox.add('mail', 1));
    expect(await rows()).toHaveLength(2);
  });

  it('makes a missing table without committing the transaction that needs it', async () => {
    const app = await startOutbox({}, {}, { lazyConnect: true, pool: { max: 1 } });
    const work = async () => {
      await app.value('select count(*) from account');
      await app.write('a');
      await app.outbox.add('mail', 1);
      throw new Error('no');
    };

    expect(await rejection(app.uow.run(work))).toMatchObject({ message: 'no' });
    expect([await app.stored(), await app.rows()]).toEqual([[], []]);
  });
});

describe('add', () => {
  it('costs one round trip', async () => {
    const { uow, outbox, proxy, write } = await startOutbox(
      { mail: () => {} },
      { worker: { pollIntervalMs: NEVER_MS } },
    );
    await expect.poll(() => proxy.commands.some(({ sql }) => sql.includes('exists('))).toBe(true);

    await uow.run(async () => {
      await write('a');
      const { link } = proxy.commands.findLast(({ sql }) => sql.includes('`note`'))!;
      proxy.clearLog();
      await outbox.add('mail', 1);
      // The pool may be opening another connection meanwhile.
      expect(
        proxy.commands.filter((each) => each.link === link).map(({ sql }) => sql.slice(0, 11)),
      ).toEqual(['insert into']);
    });
  });

  it('hands over the payload and topic whole, and wakes the worker without a poll', async () => {
    const topic = "it's \\ ? é 🏦";
    const handler = vi.fn();
    const { uow, outbox, drained } = await startOutbox(
      { [topic]: handler },
      { worker: { pollIntervalMs: NEVER_MS } },
    );
    const payload = { at: new Date(5), big: 2n ** 70n, bytes: Buffer.from([0, 255]), text: topic };
    const largest = 'x'.repeat(2 ** 20 - '{"format":1,"value":""}'.length);

    const id = await uow.run(() => outbox.add(topic, payload));
    await drained();
    await outbox.add(topic, undefined);
    await drained();
    await outbox.add(topic, largest);
    await drained();

    expect(handler.mock.calls[0]).toEqual([
      payload,
      { id, topic, attempt: 1, signal: expect.any(AbortSignal) },
    ]);
    expect(handler.mock.calls.slice(1).map(([each]) => each?.length)).toEqual([
      undefined,
      largest.length,
    ]);
  });

  it('refuses bad input with the cause, and sends nothing', async () => {
    const { outbox, proxy } = await startOutbox();
    const circular: any = {};
    circular.self = circular;
    proxy.clearLog();

    for (const [args, kind, cause] of [
      [['t', { secret: new Map() }], 'encoding', /value\.secret is a Map/],
      [['t', circular], 'encoding', /circular/],
      [['t', () => {}], 'encoding', /a function/],
      [['t', 'é'.repeat(2 ** 19)], 'encoding', /takes 1048599 bytes, and the limit is 1048576/],
      [['t', 1, { delayMs: -1 }], 'config', /add\.delayMs must be/],
      [['t', 1, { delayMs: NaN }], 'config', /add\.delayMs must be/],
      [['t', 1, { delay: 5 }], 'config', /add\.delay .*delayMs/],
      ...['', ' t', 't ', 'a\nb', '\ud800', 'é'.repeat(128), 7, undefined].map((topic) => [
        [topic, 1],
        'invalid-input',
        /An outbox topic must be/,
      ]),
    ] as [Parameters<Outbox['add']>, string, RegExp][]) {
      const error = await rejection(outbox.add(...args));
      expect(error).toMatchObject({ kind, message: expect.stringMatching(cause) });
    }
    expect(proxy.commands).toEqual([]);
  });

  it('holds a delayed message back, by the clock of the server', async () => {
    const handler = vi.fn();
    const { outbox, rows, database } = await startOutbox({ mail: handler });
    const late = await outbox.add('mail', 'late', { delayMs: 50 * 365 * 86_400_000 });
    await outbox.add('mail', 'soon', { delayMs: 30 });

    await expect.poll(rows).toMatchObject([{ id: late, attempts: 0 }]);
    expect(handler.mock.calls.map(([payload]) => payload)).toEqual(['soon']);
    expect(await outbox.stats()).toMatchObject({ backlog: 0, oldestAgeMs: 0, delayed: 1, dead: 0 });
    const days = 'select datediff(due_at, created_at) as days from steady_outbox';
    expect(await database.admin(days)).toEqual([{ days: 50 * 365 }]);
  });
});
