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
  stretch: 1,
  ...more,
});

/** Its rounds are longer, as filling the queue takes a while. */
const CROWD = { callers: 10_000, stretch: 2 };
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
  workload('1,000 rows', 'list'),
  workload('transfer over HTTP', 'http'),
  ...everyday(', TLS', { tls: true }),
  workload('1,000 rows, TLS', 'list', { tls: true }),
  ...everyday(', Node 24', { node24: true }),
  ...everyday(', +5 ms', { delayed: true, stacks: ['steady', ...PEERS, 'steady-verified'] }),
  workload('point read, 10,000 callers', 'read', CROWD),
  workload('transfer, 10,000 callers', 'transfer', CROWD),
];
