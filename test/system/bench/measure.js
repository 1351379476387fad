import { startChild } from './child.js';
import { bankUrl, commandCount } from './database.js';
import { runHttpLoad } from './http-load.js';
import { LEAD_IN_MS, WARM_UP_MS } from './plan.js';
import { DELAY_MS } from './workloads.js';

const WARM_UP_TURN_MS = 200;

export async function startWorker(stack, url, { tls = false } = {}) {
  const child = startChild('worker.js', [stack, url, tls ? 'tls' : 'plain']);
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
async function measurePass(workload, workers, results, { root, proxy }) {
  const callers = Math.min(workload.callers, 1_000);
  await warmUp(workers, { ...workload, callers }, workload.warmUpMs);
  // Not before, or too few operations would run for the JIT to compile them.
  proxy.delayMs = DELAY_MS;
  for (let left = workload.rounds; left > 0; left--) {
    await root.query('truncate transfer');
    const round = results[workers[0].stack].length;
    for (let turn = 0; turn < workers.length; turn++) {
      const worker = workers[(round + turn) % workers.length];
      results[worker.stack].push(await measureOnce(worker, workload, root, workload.roundMs));
    }
  }
  proxy.delayMs = 0;
}

/** The rounds of each workload and stack. */
export async function measure(steps, { server, root, proxy }) {
  const results = {};
  const workers = new Map();
  for (const [index, step] of steps.entries()) {
    const { name, stacks, starts, delayed } = step;
    console.error(`Step ${index + 1} of ${steps.length}: ${name}`);
    const url = bankUrl(delayed ? proxy : server);
    const started = await Promise.all(starts.map((stack) => startWorker(stack, url, step)));
    for (const worker of started) workers.set(worker.stack, worker);
    await warmUp(started, { operation: 'mix', callers: 10 }, WARM_UP_MS);
    results[name] ??= Object.fromEntries(stacks.map((stack) => [stack, []]));
    const compared = stacks.map((stack) => workers.get(stack));
    await measurePass(step, compared, results[name], { root, proxy });
    if (!step.isLastOfProcesses) continue;
    for (const worker of workers.values()) worker.stop();
    workers.clear();
  }
  return results;
}
