import { setImmediate } from 'node:timers/promises';
import { sql } from 'kysely';
import { operationsOn } from './load.js';

function liveMegabytes() {
  globalThis.gc();
  const { heapUsed, external } = process.memoryUsage();
  return (heapUsed + external) / 2 ** 20;
}

async function repeat(operation, times, callers = 10) {
  let left = times;
  const call = async () => {
    while (left-- > 0) await operation();
  };
  await Promise.all(Array.from({ length: callers }, call));
}

/** The most memory alive at ten points of a stream of rows of 200 bytes. */
async function streamPeak(db, rows) {
  const query = db
    .selectFrom(['account as a', 'account as b'])
    .modifyFront(sql`/*+ NO_BNL() */`)
    .select(sql`repeat('x', 200)`.as('filler'))
    .limit(rows);
  let seen = 0;
  let peak = 0;
  for await (const _ of query.stream()) {
    if (++seen % (rows / 10) === rows / 20) peak = Math.max(peak, liveMegabytes());
  }
  if (seen !== rows) throw new Error(`The stream gave ${seen} rows of ${rows}.`);
  return peak;
}

/** The KiB that a read and a transfer keep alive while they wait for a connection. */
export async function measureWaiters(bank) {
  const callers = 10_000;
  const { read, transfer } = operationsOn(bank);
  const sizes = [];
  for (const operation of [read, transfer]) {
    await repeat(operation, 3_000);
    const before = liveMegabytes();
    const waiting = repeat(operation, callers, callers);
    await setImmediate();
    sizes.push(((liveMegabytes() - before) * 1_024) / callers);
    await waiting;
  }
  return sizes;
}

/** Live memory in MiB, after a full collection. */
export async function measureMemory(bank) {
  const { mix } = operationsOn(bank);
  await repeat(mix, 25_000);
  const afterFew = liveMegabytes();
  await repeat(mix, 225_000);
  return {
    'After 25,000 and 250,000 operations of the mix': [afterFew, liveMegabytes()],
    'In a stream of 100,000 and of 1,000,000 rows': [
      await streamPeak(bank.db, 100_000),
      await streamPeak(bank.db, 1_000_000),
    ],
  };
}
