import { BASELINES, PEERS } from './stacks/index.js';

export const DELAY_MS = 5;

const workload = (name, operation, more) => ({
  name,
  operation,
  stacks: ['steady', ...PEERS],
  callers: 10,
  delayed: false,
  tls: false,
  node24: false,
  warmUpMs: 800,
  // Multiples of the length and the number of rounds that the run was given.
  stretch: 1,
  roundShare: 1,
  ...more,
});

/** Its rounds are longer, as filling the queue takes a while. */
const CROWD = {
  callers: 10_000,
  stretch: 24,
  roundShare: 0.1,
  stacks: ['steady', ...PEERS, 'steady-ten-callers'],
};
/** Its rounds are longer, so that the wait for the last operations counts for little. */
const DELAYED = { delayed: true, stretch: 8, roundShare: 0.2 };
/** The floors would serve these with twenty connections, and so are no measure. */
const QUEUED = { callers: 50, stacks: ['steady', 'cls-kysely', 'typeorm', 'mariadb'] };
const LARGE = { stretch: 2, roundShare: 0.5 };
const EVERY_STACK = {
  stacks: [...new Set(['steady', ...PEERS, ...Object.entries(BASELINES).flat()])],
};

const everyday = (suffix, more) => [
  workload(`point read${suffix}`, 'read', more),
  workload(`transfer${suffix}`, 'transfer', more),
  workload(`mix${suffix}`, 'mix', more),
];

export const WORKLOADS = [
  ...everyday('', EVERY_STACK),
  workload('mix, 50 callers', 'mix', QUEUED),
  workload('1,000 rows', 'list', LARGE),
  workload('transfer over HTTP', 'http', { warmUpMs: 4_000 }),
  ...everyday(', TLS', { tls: true }),
  workload('1,000 rows, TLS', 'list', { ...LARGE, tls: true }),
  ...everyday(', Node 24', { node24: true }),
  ...everyday(', +5 ms', {
    ...DELAYED,
    stacks: ['steady', ...PEERS, 'steady-verified', 'cls-prisma', 'steady-prisma'],
  }),
  workload('mix, +5 ms, 50 callers', 'mix', { ...DELAYED, ...QUEUED }),
  workload('point read, 10,000 callers', 'read', CROWD),
  workload('transfer, 10,000 callers', 'transfer', CROWD),
];
