import { fileURLToPath } from 'node:url';
import { startChild } from './child.js';
import { commandCount } from './database.js';
import { runHttpLoad } from './http-load.js';
import { DELAY_MS } from './workloads.js';

export const NODE_24 = fileURLToPath(new URL('node_modules/node/bin/node', import.meta.url));

const WARM_UP_MS = 1_500;
/** A stack has been idle during the others' turns, and may first check its connections. */
const LEAD_IN_MS = 40;

export async function startWorker(stack, url, { tls = false, node24 = false } = {}) {
  const child = startChild(
    'worker.js',
    [stack, url, tls ? 'tls' : 'plain'],
    node24 ? NODE_24 : undefined,
  );
  return { stack, port: await child.next(), ...child };
}

function load(worker, { operation, callers }, durationMs) {
  if (operation === 'http') return runHttpLoad(worker.port, callers, durationMs);
  return worker.ask('load', { operation, callers, durationMs });
}

async function measureOnce(worker, workload, root, durationMs) {
  await load(worker, { ...workload, callers: 10 }, LEAD_IN_MS);
  const [cpuBefore, commandsBefore] = [
    await worker.ask('cpuMicroseconds'),
    await commandCount(root),
  ];
  const result = await load(worker, workload, durationMs);
  const cpu = ((await worker.ask('cpuMicroseconds')) - cpuBefore) / result.operations;
  return {
    ...result,
    cpu,
    roundTrips: ((await commandCount(root)) - commandsBefore - 1) / result.operations,
  };
}

/** Each stack's rounds of one workload. The stacks take turns, and each round another goes first. */
export async function measure(workload, workers, { root, proxy, rounds, durationMs }) {
  const results = Object.fromEntries(workers.map(({ stack }) => [stack, []]));
  // With the delay, too few operations would run for the JIT to compile them.
  proxy.delayMs = 0;
  for (const worker of workers) {
    // A real app has run a transaction, and from then on AsyncLocalStorage taxes all its promises.
    await load(worker, { operation: 'transfer', callers: 10 }, 100);
    await load(worker, { ...workload, callers: Math.min(workload.callers, 1_000) }, WARM_UP_MS);
  }
  proxy.delayMs = DELAY_MS;
  const roundMs = durationMs * workload.stretch;
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < workers.length; turn++) {
      const worker = workers[(round + turn) % workers.length];
      await root.query('truncate transfer');
      results[worker.stack].push(await measureOnce(worker, workload, root, roundMs));
    }
  }
  return results;
}
