import { Counter } from 'prom-client';
import { ShapeCache } from '../../../nest/logging/shape.js';
import type { Runtime } from '../../../connection/runtime/runtime.js';
import { DurationHistogram } from './duration-histogram.js';

/** Metrics fed by events. Every label's value is a configured name or one of a fixed few. */
export function eventMetrics(
  prefix: string,
  runtimes: readonly Runtime[],
): (Counter | DurationHistogram)[] {
  const counter = (name: string, help: string, labelNames: string[]): Counter =>
    new Counter({ name: prefix + name, help, labelNames, registers: [] });
  const histogram = (name: string, help: string): DurationHistogram =>
    new DurationHistogram(prefix + name, help);

  const waits = histogram('pool_wait_seconds', 'Time spent waiting for a connection.');
  const queries = histogram('query_duration_seconds', 'Time from sending a statement to its end.');
  const transactions = histogram(
    'unit_duration_seconds',
    'Time of a transaction, with its retries.',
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
  const waited = waits.seriesBy((pool) => ({ pool }));

  for (const { name: database, events } of runtimes) {
    // An alert on increase() would miss the first one, were there no zero before it.
    unknown.inc({ database }, 0);
    failovers.inc({ database }, 0);
    const succeeded = queries.seriesBy((operation) => ({ database, operation, outcome: 'ok' }));
    const failed = queries.seriesBy((operation) => ({ database, operation, outcome: 'error' }));
    const ended = transactions.seriesBy((outcome) => ({ database, outcome }));
    events.on('acquire', ({ pool, waitMs }) => waited(pool).observe(waitMs / 1_000));
    events.on('query', ({ sql, error, durationMs }) =>
      (error ? failed : succeeded)(shapes.of(sql).operation).observe(durationMs / 1_000),
    );
    events.on('unit-end', ({ outcome, durationMs }) => ended(outcome).observe(durationMs / 1_000));
    events.on('retry', ({ of, error }) => retries.inc({ database, of, cause: error.kind }));
    events.on('outcome-unknown', () => unknown.inc({ database }));
    events.on('failover', () => failovers.inc({ database }));
  }
  return [waits, queries, transactions, retries, unknown, failovers];
}
