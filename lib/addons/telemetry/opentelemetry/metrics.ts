import type { BatchObservableCallback, Histogram, Meter } from '@opentelemetry/api';
import type { Shape, ShapeCache } from '../../../nest/logging/shape.js';
import type { Runtime } from '../../../connection/runtime/runtime.js';
import { afterAllClosed, DURATION_BUCKETS, readPools } from '../app-databases.js';
import { DATABASE, retryAttributes, statementAttributes } from './attributes.js';

const POOL = 'db.client.connection.pool.name';
const STATE = 'db.client.connection.state';
const MAX_SUMMARIES = 200;

/** An app that makes up table names must not make a series for each. */
function boundedSummaries(): (shape: Shape) => string {
  const seen = new Set<string>();
  return ({ summary, operation }) => {
    if (seen.size < MAX_SUMMARIES) seen.add(summary);
    return seen.has(summary) ? summary : operation;
  };
}

export function recordMetrics({ name, events }: Runtime, meter: Meter, shapes: ShapeCache): void {
  const seconds = (metric: string, description: string): Histogram =>
    meter.createHistogram(metric, {
      description,
      unit: 's',
      advice: { explicitBucketBoundaries: [...DURATION_BUCKETS] },
    });
  const statements = seconds('db.client.operation.duration', 'Time of a statement.');
  const waits = seconds('db.client.connection.wait_time', 'Time spent waiting for a connection.');
  const transactions = seconds(
    'steady_mysql.unit.duration',
    'Time of a transaction, with its retries.',
  );
  const retries = meter.createCounter('steady_mysql.retries', {
    description: 'Retries after a transient fault.',
    unit: '{retry}',
  });
  const unknown = meter.createCounter('steady_mysql.unknown_outcomes', {
    description: 'Writes that may or may not be committed.',
    unit: '{write}',
  });
  const summaryOf = boundedSummaries();
  const database = { [DATABASE]: name };

  unknown.add(0, database);
  events.on('query', (event) => {
    const summary = summaryOf(shapes.of(event.sql));
    statements.record(event.durationMs / 1_000, statementAttributes(name, event, summary));
  });
  events.on('acquire', ({ pool, waitMs }) => waits.record(waitMs / 1_000, { [POOL]: pool }));
  events.on('unit-end', ({ outcome, durationMs }) =>
    transactions.record(durationMs / 1_000, { ...database, 'steady_mysql.unit.outcome': outcome }),
  );
  events.on('retry', (event) => retries.add(1, { ...database, ...retryAttributes(event) }));
  events.on('outcome-unknown', () => unknown.add(1, database));
}

/** These are read at each collection, and so cost nothing in between. */
export function observePools(runtimes: readonly Runtime[], meter: Meter): void {
  const count = meter.createObservableUpDownCounter('db.client.connection.count', {
    description: 'Connections that are idle or in use.',
    unit: '{connection}',
  });
  const limit = meter.createObservableUpDownCounter('db.client.connection.limit', {
    description: 'The most connections a pool opens.',
    unit: '{connection}',
  });
  const pending = meter.createObservableUpDownCounter('db.client.connection.pending_requests', {
    description: 'Callers waiting for a connection.',
    unit: '{request}',
  });
  const timeouts = meter.createObservableCounter('db.client.connection.timeouts', {
    description: 'Callers that got no connection in time.',
    unit: '{timeout}',
  });
  const up = meter.createObservableGauge('steady_mysql.pool.up', {
    description: '0 while connecting fails, or a replica is skipped.',
  });
  const lag = meter.createObservableGauge('steady_mysql.replica.lag', {
    description: 'How far a replica is behind.',
    unit: 's',
  });

  const observe: BatchObservableCallback = (result) => {
    for (const { pool, stats, isUp, lagMs } of readPools(runtimes)) {
      const attributes = { [POOL]: pool };
      result.observe(count, stats.idle, { ...attributes, [STATE]: 'idle' });
      result.observe(count, stats.inUse, { ...attributes, [STATE]: 'used' });
      result.observe(limit, stats.max, attributes);
      result.observe(pending, stats.waiting, attributes);
      result.observe(timeouts, stats.timeouts, attributes);
      result.observe(up, Number(isUp), attributes);
      if (lagMs !== undefined) result.observe(lag, lagMs / 1_000, attributes);
    }
  };
  const instruments = [count, limit, pending, timeouts, up, lag];
  meter.addBatchObservableCallback(observe, instruments);
  afterAllClosed(runtimes, () => meter.removeBatchObservableCallback(observe, instruments));
}
