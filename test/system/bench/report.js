import { BASELINES, PEERS, STACKS } from './stacks/index.js';
import { headlinesOf } from './workloads.js';

function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

const whole = (value) => Math.round(value).toLocaleString('en-US');
const milliseconds = (value) => (value < 100 ? value.toFixed(2) : whole(value));

export function table(head, rows) {
  return [head, head.map(() => '---'), ...rows]
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n');
}

/** The median of each figure over the rounds. */
export function summarize(rounds) {
  const of = (figure) => rounds.map((round) => round[figure]);
  const medians = ['perSecond', 'p50', 'p99', 'max', 'cpu', 'gc', 'roundTrips'].map((figure) => [
    figure,
    median(of(figure)),
  ]);
  return {
    ...Object.fromEntries(medians),
    rates: of('perSecond'),
    slowest: Math.min(...of('perSecond')),
    fastest: Math.max(...of('perSecond')),
    failures: of('failures').reduce((sum, count) => sum + count),
  };
}

export function workloadTable(byStack) {
  return table(
    [
      'stack',
      'ops/s',
      'range',
      'p50 ms',
      'p99 ms',
      'max ms',
      'CPU µs/op',
      'GC µs/op',
      'round trips',
    ],
    Object.entries(byStack).map(([stack, s]) => [
      STACKS[stack] + (s.failures > 0 ? ` (${s.failures} failed)` : ''),
      whole(s.perSecond),
      `${whole(s.slowest)}–${whole(s.fastest)}`,
      ...[s.p50, s.p99, s.max].map(milliseconds),
      whole(s.cpu),
      s.gc.toFixed(1),
      s.roundTrips.toFixed(2),
    ]),
  );
}

/** Compares round by round, as the machine's own speed drifts far more than the stacks differ. */
export const medianRatio = (one, other) =>
  median(one.rates.map((rate, round) => rate / other.rates[round]));

const ratio = (one, other) => (one && other ? `${medianRatio(one, other).toFixed(2)}×` : '');

/** This package's throughput over each peer's. */
export function ratioTable(results) {
  const rows = Object.entries(results).map(([name, byStack]) => [
    name,
    ...PEERS.map((stack) => ratio(byStack.steady, byStack[stack])),
  ]);
  return table(['workload', ...PEERS.map((stack) => STACKS[stack])], rows);
}

/** The README's short form of `ratioTable`. */
export function headlineTable(results) {
  const peers = {
    'cls-kysely': 'nestjs-cls + Kysely',
    typeorm: 'TypeORM',
    mariadb: 'bare `mariadb`',
  };
  const rows = headlinesOf(results).map(([title, byStack]) => [
    title,
    ...Object.keys(peers).map((stack) => ratio(byStack.steady, byStack[stack])),
  ]);
  return table(['Workload', ...Object.values(peers)], rows);
}

/** Each other set-up's throughput over its baseline's. */
export function setUpTable(results) {
  const names = ['point read', 'transfer', 'mix', 'transfer, +5 ms'];
  const rows = Object.entries(BASELINES).map(([stack, baseline]) => [
    STACKS[stack],
    STACKS[baseline],
    ...names.map((name) => ratio(results[name]?.[stack], results[name]?.[baseline])),
  ]);
  return table(['set-up', 'against', ...names], rows);
}

/** What a long queue costs this package. */
export function crowdTable(results) {
  const rows = Object.entries(results)
    .filter(([, byStack]) => byStack.steady && byStack['steady-ten-callers'])
    .map(([name, { steady, 'steady-ten-callers': few }]) => [
      name,
      ratio(steady, few),
      ...['cpu', 'gc'].map((figure) => `${whole(few[figure])} → ${whole(steady[figure])}`),
    ]);
  return table(['workload', 'against 10 callers', 'CPU µs/op', 'GC pauses µs/op'], rows);
}

/** `sizes` has a list of figures for each row's name. */
export function sizeTable(head, sizes) {
  const rows = Object.entries(sizes).map(([name, figures]) => [
    name,
    ...figures.map((figure) => figure.toFixed(1)),
  ]);
  return table(head, rows);
}
