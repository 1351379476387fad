import { Test } from '@nestjs/testing';
import {
  DatabaseModule,
  EncodingError,
  IdempotencyConflictError,
  InvalidInputError,
  UnitOfWork,
} from 'nestjs-steady-mysql';
import { expect, it, onTestFinished, vi } from 'vitest';
import { rejection, startApp } from '../../support/harness.js';

it('runs a transaction once for concurrent retries, and gives all the first result', async () => {
  const { uow, write, stored } = await startApp();
  const hook = vi.fn();
  const result = { at: new Date(5), id: 2n ** 60n, bytes: Buffer.from('é'), none: undefined };
  const pay = () =>
    uow.run(
      async () => {
        uow.afterCommit(hook);
        await write('paid');
        return result;
      },
      { idempotencyKey: 'key' },
    );

  expect(await Promise.all(Array.from({ length: 20 }, pay))).toStrictEqual(Array(20).fill(result));
  expect([await stored(), hook.mock.calls.length]).toEqual([['paid'], 1]);
});

it('is shared with other instances of the app', async () => {
  const { uow, database } = await startApp();
  const other = await Test.createTestingModule({
    imports: [DatabaseModule.forRoot({ url: database.url })],
  }).compile();
  onTestFinished(() => other.close());
  await uow.run(() => 'first', { idempotencyKey: 'key' });
  expect(await other.get(UnitOfWork).run(() => 'second', { idempotencyKey: 'key' })).toBe('first');
});

it('compares keys by byte', async () => {
  const { uow } = await startApp();
  const keys = [
    'key',
    'KEY',
    'key ',
    'key\0',
    'ké',
    'ke\u0301',
    "k'--",
    '0',
    '00',
    'é'.repeat(127),
  ];
  for (const key of keys) expect(await uow.run(() => key, { idempotencyKey: key })).toBe(key);
});

it.each(['', 'é'.repeat(128), '\ud800', 5, ['a'], null])(
  'refuses the key %j before any work',
  async (key) => {
    const { uow } = await startApp();
    const work = vi.fn();
    await expect(uow.run(work, { idempotencyKey: key as string })).rejects.toThrow(
      InvalidInputError,
    );
    expect(work).not.toHaveBeenCalled();
  },
);

it('calls the same key with another fingerprint a conflict', async () => {
  const { uow } = await startApp();
  const run = (idempotencyFingerprint: unknown) =>
    uow.run(() => 'done', { idempotencyKey: 'key', idempotencyFingerprint });
  await run({ to: 1, cents: 5 });
  expect(await run({ cents: 5, to: 1, memo: undefined })).toBe('done');
  await expect(run({ to: 1, cents: '5' })).rejects.toThrow(IdempotencyConflictError);
});

it('frees the key when the transaction fails, or its result cannot be committed', async () => {
  const { uow, write, stored } = await startApp();
  const options = { idempotencyKey: 'key' };
  await rejection(
    uow.run(() => write('thrown').then(() => Promise.reject(new Error('no'))), options),
  );
  const error = await rejection(
    uow.run(() => write('unstorable').then(() => ({ list: [new Map()] })), options),
  );
  expect(error).toBeInstanceOf(EncodingError);
  expect(error.message).toContain('value.list[0] is a Map');

  expect([await uow.run(() => 'third', options), await stored()]).toEqual(['third', []]);
});

it('verifies its commit, so hooks run though the answer is lost', async () => {
  const { uow, proxy } = await startApp();
  const hook = vi.fn();
  proxy.inject({ match: /^commit/, when: 'after', fault: 'reset' });
  await uow.run(() => uow.afterCommit(hook), { idempotencyKey: 'key' });
  expect(hook).toHaveBeenCalledOnce();
});

it('follows the fate of the transaction that it joins', async () => {
  const { uow, value } = await startApp();
  const keyed = (result: string) => uow.run(() => result, { idempotencyKey: 'key' });
  await rejection(uow.run(() => keyed('undone').then(() => Promise.reject(new Error('no')))));
  expect(
    await uow.run(async () => {
      await value('select count(*) from account');
      return [await keyed('first'), await keyed('second')];
    }),
  ).toEqual(['first', 'first']);
  await expect(
    uow.run(() => uow.run(() => 1, { idempotencyKey: 'in' }), { idempotencyKey: 'in' }),
  ).rejects.toThrow(IdempotencyConflictError);
});

it('forgets a key after the retention, and prunes it', async () => {
  const { uow, database } = await startApp();
  const run = (key: string, result: string) => uow.run(() => result, { idempotencyKey: key });
  await run('reused', 'first');
  await run('dropped', 'first');
  const [{ hours }] = await database.admin(
    'select round(timestampdiff(minute, utc_timestamp(), max(expires_at)) / 60) as hours from steady_idempotency_keys',
  );
  expect(Number(hours)).toBe(24);
  await database.admin("update steady_idempotency_keys set expires_at = '2020-01-01'");
  expect(await run('reused', 'second')).toBe('second');

  const pruner = await Test.createTestingModule({
    imports: [DatabaseModule.forRoot({ url: database.url })],
  }).compile();
  onTestFinished(() => pruner.close());
  await pruner.get(UnitOfWork).run(() => 'third', { idempotencyKey: 'reused' });
  await expect
    .poll(() =>
      database.admin('select cast(idempotency_key as char) as name from steady_idempotency_keys'),
    )
    .toEqual([{ name: 'reused' }]);
});
