import { BASELINES, PEERS } from './stacks/index.js';

export const DELAY_MS = 5;

/** What an app would choose between. */
const POOLED = ['steady', 'cls-kysely', 'typeorm', 'mariadb'];
const PRISMA = ['cls-prisma', 'steady-prisma'];

const workload = (name, operation, more) => ({
  name,
  operation,
  stacks: [...POOLED, 'floor'],
  callers: 10,
  delayed: false,
  tls: false,
  // Each pass has new processes, as one can run some percent faster than another of the same code.
  passes: 3,
  // A new process has already warmed up on the mix, so only other code needs more.
  warmUpMs: 200,
  // Multiples of the length and the number of rounds that the run was given.
  stretch: 1,
  roundShare: 1,
  ...more,
});

const EVERY_STACK = {
  stacks: [...new Set(['steady', ...PEERS, ...Object.entries(BASELINES).flat()])],
};
const LARGE = { warmUpMs: 800, stretch: 2, roundShare: 0.5 };
/**
 * The network decides, so one pass is enough. Its rounds are longer, so that the wait for the last
 * operations counts for little.
 */
const DELAYED = { delayed: true, passes: 1, stretch: 8, roundShare: 0.1 };
/** Its rounds are longer, as filling the queue takes a while. */
const CROWD = {
  stacks: [...POOLED, 'steady-ten-callers'],
  callers: 10_000,
  passes: 1,
  warmUpMs: 800,
  stretch: 24,
  roundShare: 0.05,
};

/** `headline` is a workload's name in the README and the chart. */
export const WORKLOADS = [
  workload('point read', 'read', { ...EVERY_STACK, headline: 'Read one row' }),
  workload('transfer', 'transfer', { ...EVERY_STACK, headline: 'Transfer' }),
  workload('mix', 'mix', {
    stacks: [...POOLED, 'floor', ...PRISMA],
    headline: '80% reads, 20% transfers',
  }),
  workload('1,000 rows', 'list', LARGE),
  workload('transfer over HTTP', 'http', { stacks: POOLED, warmUpMs: 4_000 }),
  workload('mix, TLS', 'mix', { tls: true, headline: 'The same mix over TLS' }),
  workload('1,000 rows, TLS', 'list', { ...LARGE, tls: true, headline: '1,000 rows over TLS' }),
  workload('transfer, +5 ms', 'transfer', {
    ...DELAYED,
    stacks: [...POOLED, 'floor', 'steady-verified', ...PRISMA],
    roundShare: 0.2,
    headline: `Transfer, server ${DELAY_MS} ms away`,
  }),
  workload('mix, +5 ms', 'mix', DELAYED),
  // Bare mysql2 would serve these callers with twenty connections, and so is no measure.
  workload('mix, +5 ms, 50 callers', 'mix', { ...DELAYED, stacks: POOLED, callers: 50 }),
  workload('point read, 10,000 callers', 'read', CROWD),
  workload('transfer, 10,000 callers', 'transfer', CROWD),
];

/** The headline workloads among `results`, as pairs of a title and each stack's figures. */
export const headlinesOf = (results) =>
  WORKLOADS.filter(({ name, headline }) => headline && results[name]).map(({ name, headline }) => [
    headline,
    results[name],
  ]);
