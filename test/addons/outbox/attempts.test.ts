import { Propagation } from 'nestjs-steady-mysql';
import { PermanentFailure, RetryLater } from 'nestjs-steady-mysql/outbox';
import { describe, expect, it, vi } from 'vitest';
import { ODD_VALUES } from '../../errors/odd-values.js';
import { DEADLOCK, deferred } from '../../support/harness.js';
import { type OutboxHarness, startOutbox } from './support.js';

const ONE_ATTEMPT = { retry: { maxAttempts: 1 } };

it('gives a retried transaction the payload as it was added', async () => {
  const app = await startOutbox({
    mail: async (texts: string[]) => {
      while (texts.length > 0) for (const text of texts.splice(0, 2)) await app.write(text);
    },
  });
  app.proxy.inject({ match: /into `note`.*'d'/, when: 'before', fault: DEADLOCK });
  await app.outbox.add('mail', 'abcdef'.split(''));

  await expect.poll(app.outcomes).toEqual(['handled']);
  expect(await app.stored()).toEqual('abcdef'.split(''));
});

it.each([
  ['a statement', /into `note`/],
  ['the DELETE', /^delete from/],
  ['COMMIT', /^commit/],
])('ends a handler that always loses its connection at %s', async (_, match) => {
  const app = await startOutbox({ mail: () => app.write('a') }, ONE_ATTEMPT, { retry: false });
  app.proxy.inject({ match, when: 'before', fault: 'reset', times: Infinity });
  await app.outbox.add('mail', 1);

  await expect.poll(app.outcomes).toEqual(['released', 'dead']);
  expect(await app.rows()).toMatchObject([{ attempts: 1, dead: 1 }]);
});

describe('a handler ends as a unit of work does', () => {
  const ignore = () => {};
  const forms: Record<string, (app: OutboxHarness) => Promise<unknown>> = {
    'a write that fails': async ({ write, db }) => {
      await write('debit');
      db.insertInto('account').values({ id: 1, cents: 0 }).execute().catch(ignore);
    },
    'a write that has a next step': async ({ write }) => {
      write('debit')
        .then(() => write('credit'))
        .catch(ignore);
    },
    'a write that fails, in a beforeCommit hook': async ({ write, db, uow }) => {
      await write('debit');
      const insert = db.insertInto('account').values({ id: 1, cents: 0 });
      uow.beforeCommit(() => void insert.execute().catch(ignore));
    },
  };

  it.each(Object.keys(forms))('when it does not await %s', async (form) => {
    const app = await startOutbox({ pay: () => forms[form]!(app) }, ONE_ATTEMPT);
    await expect(app.uow.run(() => forms[form]!(app))).rejects.toThrow('cannot commit');
    await app.outbox.add('pay', 1);

    await expect.poll(app.outcomes).toEqual(['dead']);
    expect(await app.stored()).toEqual([]);
  });
});

it.each([
  ['afterCommit', 'handled'],
  ['afterRollback', 'dead'],
] as const)('reports an %s hook that hangs, and goes on', async (task, outcome) => {
  const mail = async () => {
    app.uow[task](() => deferred().promise);
    if (task === 'afterRollback') throw new Error('no');
  };
  const app = await startOutbox({ mail: [mail, { concurrency: 1, timeoutMs: 700 }] }, ONE_ATTEMPT);
  await app.outbox.add('mail', 1);
  await app.outbox.add('mail', 2);

  await expect.poll(app.outcomes).toEqual([outcome, outcome]);
  const report = { task, error: { message: expect.stringContaining('"mail" is still running') } };
  expect(app.events('background-error')).toMatchObject([report, report]);
});

describe('a procedure that commits by itself', () => {
  it.each<[string, (call: () => Promise<unknown>, app: OutboxHarness) => Promise<unknown>]>([
    ['returns from a beforeCommit hook', async (call, { uow }) => uow.beforeCommit(call)],
    [
      'writes in a beforeCommit hook',
      async (call, { uow, write }) => uow.beforeCommit(() => call().then(() => write('second'))),
    ],
    ['returns', (call) => call()],
    [
      'hides the error',
      (call) =>
        call()
          .then(call)
          .catch(() => {}),
    ],
    ['asks for a retry', (call) => call().then(() => Promise.reject(new RetryLater(0)))],
  ])('is run once if the handler then %s', async (_, handle) => {
    const app = await startOutbox({ credit: () => handle(() => app.value('call credit()'), app) });
    await app.database.admin(
      'create procedure credit() begin update account set cents = cents + 100 where id = 1; commit; end',
    );
    await app.outbox.add('credit', 1);

    await expect.poll(app.outcomes).toEqual(['dead']);
    expect(await app.value('select cents from account where id = 1')).toBe(1_100);
    expect(await app.rows()).toMatchObject([
      { error: expect.stringContaining('partly committed') },
    ]);
  });
});

describe('what a handler throws', () => {
  it('may be anything', async () => {
    const app = await startOutbox(
      {
        mail: async (name: string) => {
          throw ODD_VALUES[name]!();
        },
      },
      ONE_ATTEMPT,
    );
    const names = Object.keys(ODD_VALUES);
    for (const name of names) await app.outbox.add('mail', name);

    await expect.poll(app.outcomes).toEqual(names.map(() => 'dead'));
    for (const { lastError } of await app.outbox.listDead()) expect(lastError).toMatch(/\w/);
  });

  it('keeps its reason, and no value of a statement', async () => {
    const insert = () => app.db.insertInto('account').values({ id: 4711, cents: 0 }).execute();
    const wrapped = (wrap: (cause: Error) => unknown) => () =>
      insert()
        .then(insert)
        .catch((cause) => Promise.reject(wrap(cause)));
    const duplicate = 'caused by UniqueViolationError ER_DUP_ENTRY in: insert into `account`';
    const asDrizzle = (cause: Error) =>
      Object.assign(new Error('Failed query, params: 4711', { cause }), { params: [4711] });
    const cases: [() => unknown, string][] = [
      [
        wrapped((cause) => new PermanentFailure('No such recipient.', { cause })),
        `PermanentFailure: No such recipient., ${duplicate}`,
      ],
      [wrapped((cause) => new Error('Paid twice', { cause })), `Error: Paid twice, ${duplicate}`],
      [wrapped((cause) => new Error(cause.message.slice(0, 21), { cause })), `Error, ${duplicate}`],
      [
        wrapped((cause) => new Error(cause.message.split("'")[1], { cause })),
        `Error, ${duplicate}`,
      ],
      [wrapped((cause) => ({ message: cause.message, cause })), duplicate],
      [wrapped(asDrizzle), `Error, ${duplicate}`],
      [() => Promise.reject(Object.assign(new Error('4711'), { sqlMessage: '4711' })), 'Error'],
      [
        () =>
          app
            .value('select email from account')
            .catch((cause) => Promise.reject(new Error('No email', { cause }))),
        'Error: No email, caused by QueryError',
      ],
      [() => Promise.reject({ status: 500, message: 'from sdk' }), 'from sdk'],
      [
        () => Promise.reject(new AggregateError([new Error('A is down')])),
        'caused by Error: A is down',
      ],
      [
        () => app.uow.run(() => Promise.reject(new Error('coupon expired'))).catch(() => {}),
        'caused by Error: coupon expired',
      ],
      [() => new RetryLater(-5), 'InvalidInputError: The delay of RetryLater'],
      [() => app.outbox.add('other', new Map()), 'is a Map'],
      [() => app.uow.run(() => {}, { propagation: Propagation.Never }), 'Propagation.Never was'],
    ];
    const app = await startOutbox(
      { mail: [(index: number) => cases[index]![0](), { concurrency: 1 }] },
      ONE_ATTEMPT,
    );
    const ids = [];
    for (const index of cases.keys()) ids.push(await app.outbox.add('mail', index));

    await expect.poll(app.outcomes).toHaveLength(cases.length);
    const dead = await app.outbox.listDead();
    const reasons = ids.map((id) => dead.find((message) => message.id === id)!.lastError);
    expect(reasons).toEqual(cases.map(([, reason]) => expect.stringContaining(reason)));
    expect(reasons.join()).not.toContain('4711');
  });

  it('is stored with its cause', async () => {
    const error = new TypeError('fetch failed', { cause: new Error('other side closed') });
    const app = await startOutbox({ mail: () => Promise.reject(error) }, ONE_ATTEMPT);
    await app.outbox.add('mail', 1);
    await expect
      .poll(() => app.outbox.listDead())
      .toMatchObject([
        { lastError: 'TypeError: fetch failed, caused by Error: other side closed' },
      ]);
  });
});

it('makes a message dead at once for PermanentFailure, and rolls its writes back', async () => {
  const refuse = () => Promise.reject(new PermanentFailure('No such address.'));
  const app = await startOutbox({
    mail: () =>
      app.write('half').then(() => app.uow.run(refuse, { propagation: Propagation.Nested })),
  });
  await app.outbox.add('mail', 1);

  await expect.poll(app.outcomes).toEqual(['dead']);
  expect(await app.outbox.listDead()).toMatchObject([
    { attempts: 1, lastError: 'PermanentFailure: No such address.' },
  ]);
  expect(await app.stored()).toEqual([]);
});

describe('RetryLater', () => {
  it('sets the delay, also beyond maxDelayMs, and counts as an attempt', async () => {
    const mail = vi.fn(() => Promise.reject(new RetryLater(3_600_000.5)));
    const app = await startOutbox({ mail }, { retry: { maxAttempts: 2, maxDelayMs: 10 } });
    await app.outbox.add('mail', 1);

    await expect.poll(app.outcomes).toEqual(['failed']);
    const [{ seconds }] = await app.database.admin(
      'select timestampdiff(second, utc_timestamp(), due_at) as seconds from steady_outbox',
    );
    expect(seconds).toSatisfy((left: number) => left > 3_540 && left <= 3_601);
    await app.database.admin('update steady_outbox set due_at = created_at');
    await expect.poll(app.outcomes).toEqual(['failed', 'dead']);
  });

  it.each([Number.NaN, -1, Infinity, '5', undefined])('refuses a delay of %s', (delayMs: any) => {
    expect(() => new RetryLater(delayMs)).toThrow('The delay of RetryLater must be');
  });
});
