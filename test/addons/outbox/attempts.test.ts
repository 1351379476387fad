import { Propagation } from 'nestjs-steady-mysql';
import { PermanentFailure, RetryLater } from 'nestjs-steady-mysql/outbox';
import { describe, expect, it, vi } from 'vitest';
import { ODD_VALUES } from '../../errors/odd-values.js';
import { DEADLOCK } from '../../support/harness.js';
import { startOutbox } from './support.js';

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

describe('a procedure that commits by itself', () => {
  it.each<[string, (call: () => Promise<unknown>) => Promise<unknown>]>([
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
    const app = await startOutbox({ credit: () => handle(() => app.value('call credit()')) });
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
