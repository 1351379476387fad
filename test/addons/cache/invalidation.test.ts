import { OutcomeUnknownError, Propagation } from 'nestjs-steady-mysql';
import { describe, expect, it, vi } from 'vitest';
import { GuardedStore } from '../../../lib/addons/cache/guarded-store.js';
import { DEADLOCK, deferred, prepareDatabase, rejection } from '../../support/harness.js';
import { BALANCE, openStore, startInstance } from './instances.js';

const COMMIT = /^commit/;

/** An instance with account 1's balance of 1,000 in its cache. */
async function startWarm() {
  const { url, ...faults } = await prepareDatabase();
  const store = openStore();
  const instance = await startInstance(url, { store });
  await instance.balance();
  return { ...instance, ...faults, url, store };
}

describe('invalidation', () => {
  it('comes after the commit and not before, once for a transaction that was retried', async () => {
    const { uow, proxy, balance, setBalance, cache, store } = await startWarm();
    store.set.mockClear();
    proxy.inject({ match: COMMIT, when: 'before', fault: DEADLOCK });
    const held = proxy.inject({ match: COMMIT, when: 'before', fault: 'hold' });
    const unit = uow.run(() => setBalance(5));
    await held.fired;
    expect(await balance()).toBe(1000);
    expect(cache.stats().hits).toBe(1);

    held.release();
    await unit;

    expect(store.set).toHaveBeenCalledOnce();
    expect(await balance()).toBe(5);
  });

  it('does not come on rollback, of a transaction, a savepoint or a single statement', async () => {
    const { uow, balance, setBalance, cache } = await startWarm();
    const fail = async () => {
      await setBalance(5);
      await cache.invalidate(['accounts']);
      await cache.clear();
      throw new Error('No.');
    };
    await rejection(uow.run(fail));
    await uow.run(() => rejection(uow.run(fail, { propagation: Propagation.Nested })));
    await rejection(setBalance(2 ** 40));

    expect(await balance()).toBe(1000);
    expect(cache.stats()).toMatchObject({ hits: 1, misses: 1 });
  });

  it("comes when a transaction's outcome is unknown, before its caller learns that", async () => {
    const { uow, proxy, setBalance, url, store } = await startWarm();
    const other = await startInstance(url, { store });
    proxy.inject({ match: COMMIT, when: 'after', fault: 'reset' });
    expect(await rejection(uow.run(() => setBalance(5)))).toBeInstanceOf(OutcomeUnknownError);
    expect(await other.balance()).toBe(5);
  });

  it("comes when a single statement's outcome is unknown", async () => {
    const { proxy, balance, setBalance } = await startWarm();
    proxy.inject({ match: /^update/, when: 'after', fault: 'reset' });
    expect(await rejection(setBalance(5))).toBeInstanceOf(OutcomeUnknownError);
    expect(await balance()).toBe(5);
  });

  it('comes again, for a COMMIT that arrives after its caller gave up', async () => {
    const { uow, proxy, balance, setBalance } = await startWarm();
    const late = proxy.inject({ match: COMMIT, when: 'before', fault: 'reset-client-and-hold' });
    // The pool would otherwise end the lost session first.
    proxy.inject({ match: /^kill/i, when: 'before', fault: 'hold', times: Infinity });
    await rejection(uow.run(() => setBalance(5)));
    expect(await balance()).toBe(1000);
    late.release();
    await expect.poll(() => balance()).toBe(5);
  });

  it('is not undone by a slow read, which a later caller does not join', async () => {
    const { url, proxy } = await prepareDatabase();
    const { balance, setBalance } = await startInstance(url);
    const held = proxy.inject({ match: BALANCE, when: 'after', fault: 'hold' });
    const slow = balance();
    await held.fired;

    await setBalance(5);

    expect(await balance()).toBe(5);
    held.release();
    expect(await slow).toBe(1000);
    expect(await balance()).toBe(5);
  });

  it('is not undone when a tag is evicted', async () => {
    const { store, balance, setBalance } = await startWarm();
    await setBalance(5);
    for (const key of store.keys('tag')) store.map.delete(key);
    expect(await balance()).toBe(5);
  });

  it("is not undone by a tag's first version arriving late", async () => {
    const { url } = await prepareDatabase();
    const store = openStore();
    const gate = deferred();
    const set = async (key: string, value: string) =>
      gate.promise.then(() => store.set(key, value));
    const [slow, quick] = [
      await startInstance(url, { store: { ...store, set } }),
      await startInstance(url, { store }),
    ];
    const reading = slow.balance();
    await expect.poll(() => store.get.mock.calls.length).toBe(4);

    await quick.balance();
    await quick.setBalance(5);
    gate.resolve();

    expect([await reading, await quick.balance()]).toEqual([5, 5]);
  });

  it('is no failure when instances race on one tag', async () => {
    const { url, store, cache } = await startWarm();
    const other = await startInstance(url, { store });
    await Promise.all([cache, other.cache, cache].map((each) => each.invalidate(['accounts'])));
    expect([cache.stats().storeFailures, other.cache.stats().storeFailures]).toEqual([0, 0]);
  });
});

describe('an invalidation that the store did not take', () => {
  const faults: [string, () => Promise<unknown>][] = [
    ['drops it in silence', async () => true],
    ['rejects', () => Promise.reject(new Error('redis://:hunter2@cache is down'))],
    [
      'throws',
      () => {
        throw new Error('hunter2');
      },
    ],
  ];

  it.each(faults)('holds here at once, and elsewhere later, if the store %s', async (_, fault) => {
    const { url, store, balance, setBalance, cache } = await startWarm();
    const other = await startInstance(url, { store });
    store.set.mockImplementation(fault);

    await setBalance(5);

    expect([await balance(), await other.balance()]).toEqual([5, 1000]);
    // After a second, the store is trusted again for every tag but this one.
    const bypass = vi.spyOn(GuardedStore.prototype, 'isBypassed', 'get').mockReturnValue(false);
    const later = balance();
    bypass.mockRestore();
    expect(await later).toBe(5);
    expect(cache.stats().hits).toBe(0);
    store.set.mockReset();
    await expect.poll(() => other.balance()).toBe(5);
    // Nest has one logger for the process, which the instance that started last has set.
    expect(other.warn).toHaveBeenCalledOnce();
    expect(String(other.warn.mock.calls)).not.toContain('hunter2');
  });

  it('is tried once more at shutdown', async () => {
    const { url, store, setBalance, close } = await startWarm();
    const other = await startInstance(url, { store });
    store.set.mockRejectedValueOnce(new Error('Down.'));
    await setBalance(5);
    await close();
    expect(await other.balance()).toBe(5);
  });

  it('is folded, with too many others, into one of everything', async () => {
    const { url, store, cache, database, close } = await startWarm();
    const other = await startInstance(url, { store });
    await database.admin('update account set cents = 5');
    store.set.mockRejectedValue(new Error('Down.'));
    await cache.invalidate(['accounts', ...Array.from({ length: 10_000 }, (_, id) => `t${id}`)]);
    store.set.mockReset();

    await close();

    expect(store.set).toHaveBeenCalledOnce();
    expect(await other.balance()).toBe(5);
  });
});
