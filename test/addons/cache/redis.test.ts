import { createClient, createKeyv } from '@keyv/redis';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { prepareDatabase } from '../../support/harness.js';
import { canStartRedis, startRedis } from '../../support/redis.js';
import { BALANCE, HOUR, startInstance } from './instances.js';

describe.runIf(canStartRedis)('two instances on Redis', () => {
  let redis: Awaited<ReturnType<typeof startRedis>>;
  beforeAll(async () => {
    redis = await startRedis();
  }, 300_000);
  afterAll(() => redis?.stop());

  async function startOne(url: string, storeTimeoutMs = 20_000) {
    const store = createKeyv(redis.url);
    store.on('error', () => {});
    onTestFinished(() => store.store.disconnect(true));
    return startInstance(url, { store, storeTimeoutMs });
  }

  async function connect() {
    const client = await createClient({ url: redis.url }).connect();
    onTestFinished(() => client.destroy());
    return client;
  }

  /** Reads until the answer comes from Redis. */
  function untilHit({ cache, balance }: Awaited<ReturnType<typeof startOne>>, cents: number) {
    const { hits } = cache.stats();
    return expect
      .poll(async () => (await balance()) === cents && cache.stats().hits > hits)
      .toBe(true);
  }

  it('share entries and invalidations, and leave no key without an expiry', async () => {
    const { url } = await prepareDatabase();
    const [a, b, client] = [await startOne(url), await startOne(url), await connect()];
    await Promise.all(Array.from({ length: 10 }, () => a.balance()));
    expect(await b.balance()).toBe(1000);
    expect([a.cache.stats().misses, b.cache.stats().hits]).toEqual([1, 1]);

    await a.uow.run(() => a.setBalance(5));

    expect(await b.balance()).toBe(5);
    const lives = await Promise.all((await client.keys('*')).map((key) => client.pTTL(key)));
    expect(lives.length).toBeGreaterThanOrEqual(4);
    expect(lives.filter((ms) => ms <= 0 || ms > HOUR)).toEqual([]);
  });

  it("do not let one's slow read undo the other's write, though their addresses differ", async () => {
    const { url, proxy, database } = await prepareDatabase();
    const [reader, writer] = [await startOne(url), await startOne(database.url)];
    const held = proxy.inject({ match: BALANCE, when: 'after', fault: 'hold' });
    const slow = reader.balance();
    await held.fired;

    await writer.setBalance(5);

    expect(await reader.balance()).toBe(5);
    held.release();
    expect(await slow).toBe(1000);
    expect([await reader.balance(), await writer.balance()]).toEqual([5, 5]);
  });

  it('never read a balance older than the last finished write', async () => {
    const { url } = await prepareDatabase();
    const [a, b] = [await startOne(url), await startOne(url)];
    let written = 1000;
    const behind: unknown[] = [];
    const write = async () => {
      for (let cents = 1001; cents <= 1040; cents++) {
        await (cents % 2 ? a : b).setBalance(cents);
        written = cents;
      }
    };
    const read = async (instance: typeof a) => {
      for (let round = 0; round < 5_000 && written < 1040; round++) {
        const [least, seen] = [written, await instance.balance()];
        if (seen! < least) behind.push({ least, seen });
      }
    };

    await Promise.all([write(), ...[a, a, b, b].map(read)]);

    expect(behind).toEqual([]);
    expect(a.cache.stats()).toMatchObject({ bypassed: 0, storeFailures: 0 });
  });

  it('keep an invalidation that a full Redis refused', async () => {
    const { url } = await prepareDatabase();
    const [a, b, client] = [await startOne(url), await startOne(url), await connect()];
    await a.balance();
    await client.configSet('maxmemory', '1');
    await a.setBalance(5);
    const during = [await a.balance(), await b.balance()];
    await client.configSet('maxmemory', '0');

    expect(during).toEqual([5, 1000]);
    await untilHit(b, 5);
  });

  it.each([
    ['frozen', 'freeze', 'thaw'],
    ['killed', 'kill', 'start'],
  ] as const)(
    'query the database while Redis is %s, and then catch up',
    async (_, fail, recover) => {
      const { url } = await prepareDatabase();
      const [a, b] = [await startOne(url, 300), await startOne(url, 300)];
      await untilHit(a, 1000);
      await untilHit(b, 1000);

      await redis[fail]();
      await a.uow.run(() => a.setBalance(5));
      const during = [await a.balance(), await b.balance()];
      await redis[recover]();

      expect(during).toEqual([5, 5]);
      expect(b.cache.stats().storeFailures).toBeGreaterThan(0);
      await untilHit(b, 5);
      await untilHit(a, 5);
    },
  );
});
