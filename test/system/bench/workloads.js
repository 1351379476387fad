export const DELAY_MS = 5;

const workload = (name, operation, more) => ({
  name,
  operation,
  callers: 10,
  delayed: false,
  stretch: 1,
  ...more,
});

/** Its rounds are longer, as filling the queue takes a while. */
const CROWD = { callers: 10_000, stretch: 2 };

export const WORKLOADS = [
  workload('point read', 'read'),
  workload('transfer', 'transfer'),
  workload('mix', 'mix'),
  workload('point read, 1,000 callers', 'read', { callers: 1_000 }),
  workload('point read, 10,000 callers', 'read', CROWD),
  workload('transfer, 1,000 callers', 'transfer', { callers: 1_000 }),
  workload('transfer, 10,000 callers', 'transfer', CROWD),
  workload('transfer over HTTP', 'http'),
  workload('point read, +5 ms', 'read', { delayed: true }),
  workload('transfer, +5 ms', 'transfer', { delayed: true }),
  workload('mix, +5 ms', 'mix', { delayed: true }),
];
