import { Counter, Histogram, type Metric } from 'prom-client';
import { ShapeCache } from '../../../nest/logging/shape.js';
import type { Runtime } from '../../../connection/runtime/runtime.js';
import { DURATION_BUCKETS } from '../app-databases.js';

/** Metrics fed by events. Every label's value is a configured name or one of a fixed few. */
export function eventMetrics(prefix: string, runtimes: readonly Runtime[]): Metric[] {
  const counter = (name: string, help: string, labelNames: string[]): Counter =>
    new Counter({ name: prefix + name, help, labelNames, registers: [] });
  const histogram = (name: string, help: string, labelNames: string[]): Histogram =>
    new Histogram({
      name: prefix + name,
      help,
      labelNames,
      buckets: [...DURATION_BUCKETS],
      registers: [],
    });

  const waits = histogram('pool_wait_seconds', 'Time spent waiting for a connection.', ['pool']);
  const queries = histogram('query_duration_seconds', 'Time from sending a statement to its end.', [
    'database',
    'operation',
    'outcome',
  ]);
  const transactions = histogram(
    'unit_duration_seconds',
    'Time of a transaction, with its retries.',
    ['database', 'outcome'],
  );
  const retries = counter('retries_total', 'Retries after a transient fault.', [
    'database',
    'of',
    'cause',
  ]);
  const unknown = counter('unknown_outcomes_total', 'Writes that may or may not be committed.', [
    'database',
  ]);
  const failovers = counter('failovers_total', 'Times the pool left its primary.', ['database']);
  const shapes = new ShapeCache();

  for (const { name: database, events } of runtimes) {
    // An alert on increase() would miss the first one, were there no zero before it.
    unknown.inc({ database }, 0);
    failovers.inc({ database }, 0);
    events.on('acquire', ({ pool, waitMs }) => waits.observe({ pool }, waitMs / 1_000));
    events.on('query', ({ sql, error, durationMs }) => {
      const { operation } = shapes.of(sql);
      queries.observe({ database, operation, outcome: error ? 'error' : 'ok' }, durationMs / 1_000);
    });
    events.on('unit-end', ({ outcome, durationMs }) =>
      transactions.observe({ database, outcome }, durationMs / 1_000),
    );
    events.on('retry', ({ of, error }) => retries.inc({ database, of, cause: error.kind }));
    events.on('outcome-unknown', () => unknown.inc({ database }));
    events.on('failover', () => failovers.inc({ database }));
  }
  return [waits, queries, transactions, retries, unknown, failovers];
}
