import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { Propagation } from 'nestjs-steady-mysql';
import { expect, it } from 'vitest';
import { deferred } from '../../support/harness.js';
import { seeded } from '../../support/seeded.js';
import { type Handlers, startOutbox, times } from './support.js';

const topic = fc.record({
  messages: fc.integer({ min: 1, max: 16 }),
  concurrency: fc.constantFrom(1, 3, 20),
  /** Spent without a connection, and then with one. */
  beforeSqlMs: fc.constantFrom(0, 5, 20),
  afterSqlMs: fc.constantFrom(0, 5, 20),
  sql: fc.constantFrom('none', 'read', 'write', 'hook', 'requires new', 'nested', 'not supported'),
  timeoutMs: fc.constantFrom(0, 1_000, undefined),
});

const workload = fc.record({
  topics: fc.array(topic, { minLength: 1, maxLength: 3 }),
  // With two, a handler that nests needs the whole pool.
  poolMax: fc.integer({ min: 3, max: 10 }),
  acquireTimeoutMs: fc.constantFrom(1_000, 10_000),
  /** Whether the first handlers keep their connections for longer than those limits. */
  startsSlowly: fc.boolean(),
});

const { seed, numRuns } = seeded(12);

it.each(fc.sample(workload, { seed, numRuns }).map((each, index) => [index, each] as const))(
  'runs each message of generated workload %i once, and leaves the app its share',
  async (_, { topics, poolMax, acquireTimeoutMs, startsSlowly }) => {
    const [runs, expectedRuns, expectedNotes]: string[][] = [[], [], []];
    const [holding, proceed] = [deferred(), deferred()];
    const handlers: Handlers = {
      slow: [
        () => app.value('select 1').then(() => (holding.resolve(), proceed.promise)),
        { timeoutMs: 0 },
      ],
    };
    for (const [index, { concurrency, timeoutMs, ...steps }] of topics.entries()) {
      const handle = async (text: string) => {
        runs.push(text);
        await sleep(steps.beforeSqlMs);
        const write = () => app.write(text).then(() => sleep(steps.afterSqlMs));
        const inner = (propagation: Propagation) => app.uow.run(write, { propagation });
        if (steps.sql === 'read' || steps.sql === 'nested') await app.value('select 1');
        if (steps.sql === 'read' || steps.sql === 'none') await sleep(steps.afterSqlMs);
        else if (steps.sql === 'write') await write();
        else if (steps.sql === 'hook') app.uow.afterCommit(write);
        else if (steps.sql === 'not supported') await inner(Propagation.NotSupported);
        else await inner(Propagation.RequiresNew);
      };
      handlers[`topic ${index}`] = [handle, { concurrency, timeoutMs }];
    }
    const app = await startOutbox(
      handlers,
      { retry: { maxAttempts: 1 } },
      { pool: { max: poolMax, acquireTimeoutMs } },
    );
    await app.warm(poolMax);
    const slowCount = startsSlowly ? 5 : 0;
    await times(slowCount, () => app.outbox.add('slow', 1));
    if (startsSlowly) await holding.promise;

    await app.uow.run(async () => {
      for (const [index, { messages, sql }] of topics.entries()) {
        const texts = Array.from({ length: messages }, (_, number) => `${index}.${number}`);
        for (const text of texts) await app.outbox.add(`topic ${index}`, text);
        expectedRuns.push(...texts);
        if (sql !== 'none' && sql !== 'read') expectedNotes.push(...texts);
      }
    });
    const total = expectedRuns.length + slowCount;
    const heldUntil = performance.now() + (startsSlowly ? 1_300 : 0);
    // The worker's own statements are short, so the app gets its quarter at once, all along.
    do {
      await app.warm(Math.floor(poolMax / 4));
      await sleep(10);
      if (performance.now() > heldUntil) proceed.resolve();
    } while (app.outcomes().length < total);

    expect(app.outcomes()).toEqual(Array(total).fill('handled'));
    expect(runs.sort()).toEqual(expectedRuns.sort());
    expect((await app.stored()).sort()).toEqual(expectedNotes.sort());
    expect(await app.rows()).toEqual([]);
  },
);
