import { fileURLToPath } from 'node:url';
import { startChild } from './child.js';
import { bankUrl, commandCount } from './database.js';
import { runHttpLoad } from './http-load.js';
import { DELAY_MS } from './workloads.js';

export const NODE_24 = fileURLToPath(new URL('node_modules/node/bin/node', import.meta.url));

/** Each has new processes, as one can run some percent faster than another of the same code. */
const PASSES = 3;
/** The JIT works on the larger stacks for about three seconds, on the cores that are measured. */
const WARM_UP_MS = 3_600;
const WARM_UP_TURN_MS = 200;
/** A stack has been idle during the others' turns, and may first check its connections. */
const LEAD_IN_MS = 20;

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
  const isControl = worker.stack === 'steady-ten-callers';
  return worker.ask('load', { operation, callers: isControl ? 10 : callers, durationMs });
}

async function measureOnce(worker, workload, root, durationMs) {
  await load(worker, { ...workload, callers: 10 }, LEAD_IN_MS);
  const [before, commandsBefore] = [await worker.ask('microseconds'), await commandCount(root)];
  const result = await load(worker, workload, durationMs);
  const after = await worker.ask('microseconds');
  return {
    ...result,
    cpu: (after.cpu - before.cpu) / result.operations,
    gc: (after.gc - before.gc) / result.operations,
    roundTrips: ((await commandCount(root)) - commandsBefore - 1) / result.operations,
  };
}

/** In turns, so that no stack has been idle for longer than another when the rounds begin. */
async function warmUp(workers, workload, durationMs) {
  for (let left = durationMs; left > 0; left -= WARM_UP_TURN_MS) {
    for (const worker of workers) await load(worker, workload, WARM_UP_TURN_MS);
  }
}

/** One pass over a workload. The stacks take turns, and each round another goes first. */
async function measurePass(workload, workers, results, { root, proxy, rounds, durationMs }) {
  const callers = Math.min(workload.callers, 1_000);
  await warmUp(workers, { ...workload, callers }, workload.warmUpMs);
  // Not before, or too few operations would run for the JIT to compile them.
  proxy.delayMs = DELAY_MS;
  const roundMs = durationMs * workload.stretch;
  for (let left = (rounds * workload.roundShare) / PASSES; left > 0; left--) {
    await root.query('truncate transfer');
    const round = results[workers[0].stack].length;
    for (let turn = 0; turn < workers.length; turn++) {
      const worker = workers[(round + turn) % workers.length];
      results[worker.stack].push(await measureOnce(worker, workload, root, roundMs));
    }
  }
  proxy.delayMs = 0;
}

/** Workloads that follow each other share their processes, if this is the same for them. */
const setUpOf = ({ tls, node24, delayed, callers }) =>
  [tls, node24, delayed, callers > 1_000].join();

/** The rounds of each workload and stack. */
export async function measure(workloads, { server, ...plan }) {
  const results = {};
  for (let pass = 1; pass <= PASSES; pass++) {
    const workers = new Map();
    for (const [index, workload] of workloads.entries()) {
      const { name, stacks, delayed } = workload;
      console.error(`Pass ${pass} of ${PASSES}: ${name}`);
      const url = bankUrl(delayed ? plan.proxy : server);
      const missing = stacks.filter((stack) => !workers.has(stack));
      const started = await Promise.all(missing.map((stack) => startWorker(stack, url, workload)));
      for (const worker of started) workers.set(worker.stack, worker);
      await warmUp(started, { operation: 'mix', callers: 10 }, WARM_UP_MS);
      results[name] ??= Object.fromEntries(stacks.map((stack) => [stack, []]));
      await measurePass(
        workload,
        stacks.map((stack) => workers.get(stack)),
        results[name],
        plan,
      );
      const next = workloads[index + 1];
      if (next && setUpOf(next) === setUpOf(workload)) continue;
      for (const worker of workers.values()) worker.stop();
      workers.clear();
    }
  }
  return results;
}
