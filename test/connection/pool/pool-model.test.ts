import fc from 'fast-check';
import { PoolOverloadError, PoolTimeoutError } from 'nestjs-steady-mysql';
import { describe, expect, it, vi } from 'vitest';
import { DEFAULT_POOL } from '../../../lib/config/pool-settings.js';
import type { PoolSettings } from '../../../lib/config/settings.js';
import { Pool } from '../../../lib/connection/pool/pool.js';
import { WaitQueue } from '../../../lib/connection/pool/wait-queue.js';
import { useFakeClock } from './fake-clock.js';
import { PoolWorld } from './pool-world.js';
import { seeded } from '../../support/seeded.js';

vi.mock(
  '../../../lib/support/timing/clock.js',
  async () => (await import('./fake-clock.js')).clock,
);
vi.mock(
  '../../../lib/support/timing/responsive-time.js',
  async () => (await import('./fake-clock.js')).neverBlocked,
);

const settings = fc
  .record({
    min: fc.nat(3),
    max: fc.integer({ min: 1, max: 4 }),
    maxWaiting: fc.constantFrom(100, 2, 0),
    acquireTimeoutMs: fc.constantFrom(2_000, 100),
    validateAfterIdleMs: fc.constantFrom(500, 20, 0),
    keepaliveMs: fc.constantFrom(60_000, 400),
    idleTimeoutMs: fc.constantFrom(2_000, 300),
    maxLifetimeMs: fc.constantFrom(60_000, 700),
  })
  .map((given) => ({ ...DEFAULT_POOL, ...given, min: Math.min(given.min, given.max) }));

function withOne<Item>(items: Iterable<Item>, index: number, use: (item: Item) => unknown) {
  const all = [...items];
  if (all.length > 0) use(all[index % all.length]!);
}

const ACTIONS = {
  borrow: (world, n) => world.borrow(n % 2, n < 4),
  release: (world, n) => withOne(world.held, n, (thing) => world.release(thing)),
  opened: (world, n) => withOne(world.openings, n, (finish) => finish('ok')),
  checked: (world, n) => withOne(world.checks.values(), n, (finish) => finish(true)),
  wait: (_, n) => vi.advanceTimersByTimeAsync([1, 19, 60, 100, 260, 800][n]!),
  abort: (world, n) => withOne(world.waiting, n, (one) => one.cancelToken.cancel(new Error())),
  openFailed: (world, n) =>
    withOne(world.openings, n, (end) => end((['outage', 'full', 'permanent'] as const)[n % 3]!)),
  checkFailed: (world, n) => withOne(world.checks.values(), n, (finish) => finish(false)),
  die: (world, n) => withOne(world.open, n, (thing) => world.remove(thing, 'broken')),
  discard: (world, n) => withOne(world.held, n, (thing) => world.remove(thing, 'discarded')),
  releaseLate: (world, n) => withOne(world.gone, n, (thing) => world.release(thing)),
  dieAgain: (world, n) => withOne(world.gone, n, (thing) => world.remove(thing, 'broken')),
  retire: (world, n) => withOne(world.open, n, (thing) => world.retire(thing)),
  close: (world) => world.close(),
} satisfies Record<string, (world: PoolWorld, n: number) => unknown>;
type Step = [keyof typeof ACTIONS, number];

const COMMON = ['borrow', 'release', 'opened', 'checked', 'wait'] as const;
const faults = (Object.keys(ACTIONS) as Step[0][]).filter((name) => name !== 'close');
const steps = fc.array(
  fc.tuple(fc.constantFrom(...COMMON, ...COMMON, 'borrow', ...faults), fc.nat(5)),
  { maxLength: 70, size: 'max' },
);

async function play(world: PoolWorld, script: Step[]) {
  for (const [name, n] of script) {
    const waiting = ACTIONS[name](world, n);
    if (waiting) await waiting;
    // Enough turns for the longest chain of promises in the pool.
    for (let turn = 0; turn < 8; turn++) await Promise.resolve();
    world.verify();
  }
}

/** Lets every opening and check succeed, and every borrower finish. */
async function calmDown(world: PoolWorld) {
  while (world.held.size + world.openings.size + world.checks.size > 0) {
    await play(world, [
      ['opened', 0],
      ['checked', 0],
      ['release', 0],
    ]);
  }
}

async function passTime(world: PoolWorld, ms: number) {
  for (let passed = 0; passed < ms; passed += 260) {
    await play(world, [['wait', 4]]);
    await calmDown(world);
  }
}

describe('the pool, under any order of events', () => {
  it('keeps its rules, and leaves nothing open or ticking after close', async () => {
    const restart = useFakeClock();
    const property = fc.asyncProperty(settings, steps, steps, async (given, before, after) => {
      restart();
      const world = new PoolWorld(given);
      // The millisecond lets an immediate run that a timer had already set.
      await play(world, [...before, ['close', 0], ['wait', 0]]);
      expect([world.open.size, world.waiting.size, vi.getTimerCount()]).toEqual([0, 0, 0]);
      await play(world, after.slice(0, 8));
      await calmDown(world);
      expect([world.open.size, vi.getTimerCount()]).toEqual([0, 0]);
    });
    await fc.assert(property, seeded(400));
  });

  it('heals: it lends again, and then settles at min', async () => {
    const restart = useFakeClock();
    const property = fc.asyncProperty(settings, steps, async (given, script) => {
      restart();
      const world = new PoolWorld(given);
      await play(world, script);
      await passTime(world, 2_100);
      const { acquired } = world.counted;
      await play(world, [['borrow', 0]]);
      await calmDown(world);
      expect(world.counted.acquired).toBe(acquired + 1);
      await passTime(world, 2_600);
      expect(world.open.size).toBe(given.min);
    });
    const oneOpeningFails: [PoolSettings, Step[]] = [
      { ...DEFAULT_POOL, min: 2, max: 2 },
      [
        ['borrow', 0],
        ['opened', 0],
        ['openFailed', 2],
      ],
    ];
    await fc.assert(property, { ...seeded(200), examples: [oneOpeningFails] });
  });
});

function stuckPool(given: Partial<PoolSettings>) {
  const open = vi.fn(() => new Promise<never>(() => {}));
  const lifecycle = {
    open,
    check: open,
    close() {},
    onLeak() {},
    lingering: () => 0,
    diagnose: () => 'outage' as const,
  };
  return { open, pool: new Pool('stuck', { ...DEFAULT_POOL, ...given }, lifecycle) };
}

/** Counts what `work` does to waiters, and the elements that it has arrays scan or move. */
function countOperations(work: () => void): number {
  let operations = 0;
  const restores: (() => void)[] = [];
  const replace = (owner: any, name: string, wrap: (original: any) => unknown) => {
    const original = owner[name];
    owner[name] = wrap(original);
    restores.push(() => (owner[name] = original));
  };
  const counting = { get: (waiter: any, key: PropertyKey) => (operations++, waiter[key]) };
  replace(
    WaitQueue.prototype,
    'add',
    (add) =>
      function (this: unknown, waiter: object) {
        add.call(this, new Proxy(waiter, counting));
      },
  );
  for (const name of ['indexOf', 'includes', 'findIndex', 'filter', 'splice', 'shift']) {
    replace(
      Array.prototype,
      name,
      (original) =>
        function (this: unknown[], ...args: unknown[]) {
          operations += this.length;
          return original.apply(this, args);
        },
    );
  }
  try {
    work();
  } finally {
    for (const restore of restores) restore();
  }
  return operations;
}

describe('a crowd', () => {
  it('of 100,000 is refused past maxWaiting, with no time passing', async () => {
    useFakeClock();
    const { pool, open } = stuckPool({});
    let refused = 0;
    const note = (error: unknown) => void (refused += Number(error instanceof PoolOverloadError));
    for (let caller = 0; caller < 100_000; caller++) pool.acquire(0).catch(note);
    await Promise.resolve();
    expect([refused, pool.stats().waiting, open.mock.calls.length]).toEqual([90_000, 10_000, 10]);
    expect(vi.getTimerCount()).toBeLessThan(5);
    pool.close();
  });

  it.each([
    ['together', 0],
    ['one by one', 1],
  ])('that times out %s costs linear work', async (_, gapMs) => {
    useFakeClock();
    const costOf = async (callers: number) => {
      const { pool } = stuckPool({ acquireTimeoutMs: callers });
      const errors: Promise<unknown>[] = [];
      const operations = countOperations(() => {
        for (let caller = 0; caller < callers; caller++) {
          errors.push(pool.acquire(0).catch((error) => error));
          vi.advanceTimersByTime(gapMs);
        }
        vi.advanceTimersByTime(callers + 2);
      });
      pool.close();
      const timedOut = (await Promise.all(errors)).filter((e) => e instanceof PoolTimeoutError);
      expect(timedOut).toHaveLength(callers);
      return operations;
    };
    const few = await costOf(200);
    expect(few).toBeGreaterThan(200);
    expect(await costOf(2_000)).toBeLessThan(few * 12);
  });
});
