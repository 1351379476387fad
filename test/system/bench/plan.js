import { WORKLOADS } from './workloads.js';

/** The JIT works on the larger stacks for about three seconds, on the cores that are measured. */
export const WARM_UP_MS = 3_600;
/** A stack has been idle during the others' turns, and may first check its connections. */
export const LEAD_IN_MS = 20;

/** What takes as long as the machine needs, as seen on two idle cores. Only for the estimate. */
const USUAL_MS = {
  server: 10_000,
  process: 700,
  turn: 8,
  delayedTurn: 50,
  operation: { read: 0.05, transfer: 0.3, mix: 0.1, list: 0.5, http: 0.4 },
  memory: 50_000,
  outbox: 80_000,
};

/** Workloads that follow each other share their processes, if this is the same for them. */
const setUpOf = ({ tls, delayed, callers }) => [tls, delayed, callers > 1_000].join();

/**
 * What a run does. Each step is one pass over one workload: it starts the processes in `starts`,
 * and stops all afterwards if it `isLastOfProcesses`.
 */
export function planRun({ server, only, stacks, rounds, durationMs }) {
  const isChosen = (name) => new RegExp(only).test(name);
  // Older servers make no certificate of their own.
  const hasTls = ['mysql', 'mariadb'].includes(server);
  const workloads = WORKLOADS.filter(({ name, tls }) => isChosen(name) && (hasTls || !tls))
    .map((each) => ({
      ...each,
      stacks: each.stacks.filter((stack) => stacks.includes(stack)),
      rounds: Math.ceil((rounds * each.roundShare) / each.passes),
      roundMs: durationMs * each.stretch,
    }))
    .filter((each) => each.stacks.length > 0);
  const steps = [];
  for (let pass = 1; workloads.some(({ passes }) => passes >= pass); pass++) {
    steps.push(...stepsOf(workloads.filter(({ passes }) => passes >= pass)));
  }
  return { steps, hasMemory: isChosen('memory'), hasOutbox: isChosen('outbox') };
}

function stepsOf(workloads) {
  let running = [];
  return workloads.map((workload, index) => {
    const next = workloads[index + 1];
    const isLastOfProcesses = !next || setUpOf(next) !== setUpOf(workload);
    const starts = workload.stacks.filter((stack) => !running.includes(stack));
    running = isLastOfProcesses ? [] : [...running, ...starts];
    return { ...workload, starts, isLastOfProcesses };
  });
}

function estimateStepMs(step) {
  const { starts, stacks, warmUpMs, rounds, roundMs, delayed, callers, operation } = step;
  const lastOperationsMs = callers * USUAL_MS.operation[operation];
  const overheadMs = LEAD_IN_MS + (delayed ? USUAL_MS.delayedTurn : USUAL_MS.turn);
  return (
    starts.length * (USUAL_MS.process + WARM_UP_MS) +
    stacks.length * (warmUpMs + rounds * (roundMs + lastOperationsMs + overheadMs))
  );
}

export function estimateMs({ steps, hasMemory, hasOutbox }) {
  return (
    USUAL_MS.server +
    steps.reduce((sum, step) => sum + estimateStepMs(step), 0) +
    (hasMemory ? USUAL_MS.memory : 0) +
    (hasOutbox ? USUAL_MS.outbox : 0)
  );
}
