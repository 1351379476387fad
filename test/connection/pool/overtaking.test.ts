import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { DEFAULT_POOL } from '../../../lib/config/pool-settings.js';
import { Pool } from '../../../lib/connection/pool/pool.js';
import { useFakeClock } from './fake-clock.js';

vi.mock(
  '../../../lib/support/timing/clock.js',
  async () => (await import('./fake-clock.js')).clock,
);
vi.mock(
  '../../../lib/support/timing/responsive-time.js',
  async () => (await import('./fake-clock.js')).neverBlocked,
);

const [READ, WRITE, RARE] = [0, 1, 2];

/** A pool whose resources, one for each profile given, are all on loan. */
async function busyPool(...profiles: number[]) {
  useFakeClock();
  const unopened = profiles.map((profile) => ({ profile, keepaliveLimitMs: Infinity }));
  const pool = new Pool(
    'busy',
    { ...DEFAULT_POOL, min: 0, max: profiles.length },
    {
      open: async () => unopened.shift()!,
      check: async () => {},
      close() {},
      onLeak() {},
      lingering: () => 0,
      diagnose: () => 'outage',
    },
  );
  onTestFinished(() => pool.close());
  const lent = await Promise.all(profiles.map((profile) => pool.acquire(profile)));
  const served: string[] = [];
  return {
    wait: (name: string, profile: number, isHolder = false) =>
      void pool.acquire(profile, undefined, isHolder).then(
        () => served.push(name),
        () => {},
      ),
    /** Returns the resource with this profile, several times over. Gives all who were served. */
    release: async (profile: number, times = 1) => {
      const resource = lent.find((each) => each.profile === profile)!;
      for (let time = 0; time < times; time++) pool.release(resource);
      await Promise.resolve();
      return served;
    },
  };
}

describe('a resource that does not suit the first waiter', () => {
  it('goes to the first that it suits', async () => {
    const { wait, release } = await busyPool(READ, WRITE);
    wait('write', WRITE);
    wait('read 1', READ);
    wait('read 2', READ);
    expect(await release(READ)).toEqual(['read 1']);
    expect(await release(WRITE)).toEqual(['read 1', 'write']);
  });

  it('passes no waiter more than 16 times, wherever it stands', async () => {
    const { wait, release } = await busyPool(READ, WRITE);
    wait('write 1', WRITE);
    wait('write 2', WRITE);
    for (let read = 0; read < 40; read++) wait('read', READ);
    expect(await release(READ, 18)).toEqual([...Array(16).fill('read'), 'write 1', 'write 2']);
  });

  it('is not taken far down the queue', async () => {
    const { wait, release } = await busyPool(READ, WRITE);
    for (let write = 0; write < 17; write++) wait('write', WRITE);
    wait('read', READ);
    expect(await release(READ, 2)).toEqual(['write', 'read']);
  });

  it('does not pass one that has been first for long', async () => {
    const { wait, release } = await busyPool(READ, WRITE);
    wait('write', WRITE);
    wait('read', READ);
    vi.advanceTimersByTime(26);
    expect(await release(READ)).toEqual(['write']);
  });

  it('does not pass one that holds another resource', async () => {
    const { wait, release } = await busyPool(READ, WRITE);
    wait('write', WRITE);
    wait('holder', WRITE, true);
    wait('read', READ);
    expect(await release(READ, 2)).toEqual(['write', 'holder']);
  });

  it.each([
    ['that no other resource suits', [READ, WRITE]],
    ['in a pool of one', [READ]],
  ])('does not pass one %s', async (_, profiles) => {
    const { wait, release } = await busyPool(...profiles);
    wait('rare', RARE);
    wait('read', READ);
    expect(await release(READ)).toEqual(['rare']);
  });
});
