import { Counter, Gauge, type Metric } from 'prom-client';
import type { OutboxStats } from '../../outbox/message.js';
import type { OutboxRuntime } from '../../outbox/outbox-runtime.js';
import { readOutboxes } from '../app-outboxes.js';

/** The gauges are read from the table at each scrape. Only topics with a handler become labels. */
export function outboxMetrics(prefix: string, outboxes: readonly OutboxRuntime[]): Metric[] {
  if (outboxes.length === 0) return [];
  const gauge = (name: string, help: string, valueOf: (stats: OutboxStats) => number): Gauge =>
    new Gauge({
      name: prefix + name,
      help,
      labelNames: ['database'],
      registers: [],
      async collect() {
        const readings = await readOutboxes(outboxes);
        this.reset();
        for (const { database, stats } of readings) this.set({ database }, valueOf(stats));
      },
    });
  const attempts = new Counter({
    name: `${prefix}outbox_attempts_total`,
    help: 'Attempts at outbox messages in this process.',
    labelNames: ['database', 'topic', 'outcome'],
    registers: [],
  });
  for (const { manager } of outboxes) {
    const { name: database, events } = manager.runtime;
    events.on('outbox-attempt', ({ topic, outcome }) => attempts.inc({ database, topic, outcome }));
  }
  return [
    gauge('outbox_backlog', 'Outbox messages that are not yet handled.', (stats) => stats.backlog),
    gauge(
      'outbox_oldest_age_seconds',
      'Age of the oldest message in the backlog.',
      (stats) => stats.oldestAgeMs / 1_000,
    ),
    gauge('outbox_dead', 'Outbox messages that are no longer retried.', (stats) => stats.dead),
    attempts,
  ];
}
