import { Counter, Gauge, type Metric } from 'prom-client';
import type { PoolReading } from '../app-databases.js';

type Sample = readonly [value: number | undefined, labels?: Record<string, string>];

/** Metrics that are read from the pools at each scrape, and so cost nothing in between. */
export function poolMetrics(prefix: string, read: () => PoolReading[]): Metric[] {
  const define = (
    name: string,
    help: string,
    samplesOf: (reading: PoolReading) => Sample[],
    labelNames: string[] = [],
  ): Metric => {
    const collect = (): void => {
      metric.reset();
      for (const reading of read()) {
        for (const [value, labels] of samplesOf(reading)) {
          if (value !== undefined) metric.inc({ pool: reading.pool, ...labels }, value);
        }
      }
    };
    const config = { name: prefix + name, help, labelNames: ['pool', ...labelNames], collect };
    const metric = new (name.endsWith('_total') ? Counter : Gauge)({ ...config, registers: [] });
    return metric;
  };

  return [
    define(
      'pool_connections',
      'Connections that are idle or in use.',
      ({ stats }) => [
        [stats.idle, { state: 'idle' }],
        [stats.inUse, { state: 'used' }],
      ],
      ['state'],
    ),
    define('pool_max_connections', 'The most connections a pool opens.', ({ stats }) => [
      [stats.max],
    ]),
    define('pool_waiting', 'Callers waiting for a connection.', ({ stats }) => [[stats.waiting]]),
    define('pool_up', '0 while connecting fails, or a replica is skipped.', ({ isUp }) => [
      [Number(isUp)],
    ]),
    define(
      'pool_rejections_total',
      'Callers that got no connection.',
      ({ stats }) => [
        [stats.timeouts, { reason: 'timeout' }],
        [stats.overloads, { reason: 'overload' }],
      ],
      ['reason'],
    ),
    define('pool_connect_failures_total', 'Failed attempts to connect.', ({ stats }) => [
      [stats.connectFailures],
    ]),
    define('replica_lag_seconds', 'How far a replica is behind.', ({ lagMs }) => [
      [lagMs && lagMs / 1_000],
    ]),
  ];
}
