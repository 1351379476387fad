import {
  type BatchObservableCallback,
  isSpanContextValid,
  type Link,
  type Meter,
  type ObservableGauge,
  SpanKind,
  SpanStatusCode,
  trace,
  type Tracer,
} from '@opentelemetry/api';
import type { OutboxRuntime } from '../../outbox/outbox-runtime.js';
import type { OutboxTracing } from '../../outbox/worker/handler.js';
import { afterAllClosed } from '../app-databases.js';
import { readOutboxes } from '../app-outboxes.js';
import { DATABASE, errorAttributes } from './attributes.js';

const TOPIC = 'messaging.destination.name';
const OUTCOME = 'steady_mysql.outbox.outcome';
const TRACE_PARENT = /^00-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})$/;

// It is stored, so its format must not follow the app's propagator, which may also add baggage.
function currentTraceParent(): string | undefined {
  const span = trace.getActiveSpan()?.spanContext();
  if (!span || !isSpanContextValid(span)) return undefined;
  return `00-${span.traceId}-${span.spanId}-${span.traceFlags.toString(16).padStart(2, '0')}`;
}

function linksTo(traceParent = ''): Link[] {
  const [, traceId, spanId, flags] = TRACE_PARENT.exec(traceParent) ?? [];
  if (!traceId || !spanId || !flags) return [];
  return [{ context: { traceId, spanId, traceFlags: Number.parseInt(flags, 16), isRemote: true } }];
}

/** Each attempt starts a trace, since it can come hours after the request that it links to. */
export function outboxTracing(database: string, tracer: Tracer): OutboxTracing {
  return {
    currentTraceParent,
    trace: (topic, traceParent, attempt) => {
      const attributes = {
        'messaging.system': 'steady_mysql',
        'messaging.operation.name': 'process',
        'messaging.operation.type': 'process',
        [TOPIC]: topic,
        [DATABASE]: database,
      };
      const options = {
        kind: SpanKind.CONSUMER,
        root: true,
        links: linksTo(traceParent),
        attributes,
      };
      return tracer.startActiveSpan(`process ${topic}`, options, async (span) => {
        const result = await attempt();
        span.setAttributes({
          'messaging.message.id': result.id,
          'steady_mysql.outbox.attempt': result.attempt,
          [OUTCOME]: result.outcome,
          ...errorAttributes(result.error),
        });
        if (result.error) span.setStatus({ code: SpanStatusCode.ERROR });
        span.end();
        return result;
      });
    },
  };
}

/** The gauges are read from the table at each collection. */
export function observeOutboxes(outboxes: readonly OutboxRuntime[], meter: Meter): void {
  if (outboxes.length === 0) return;
  const gauge = (name: string, unit: string, description: string): ObservableGauge =>
    meter.createObservableGauge(`steady_mysql.outbox.${name}`, { description, unit });
  const backlog = gauge('backlog', '{message}', 'Outbox messages that are not yet handled.');
  const age = gauge('oldest_age', 's', 'Age of the oldest message in the backlog.');
  const dead = gauge('dead', '{message}', 'Outbox messages that are no longer retried.');
  const attempts = meter.createCounter('steady_mysql.outbox.attempts', {
    description: 'Attempts at outbox messages in this process.',
    unit: '{attempt}',
  });

  const runtimes = outboxes.map(({ manager }) => manager.runtime);
  for (const { name, events } of runtimes) {
    events.on('outbox-attempt', ({ topic, outcome }) =>
      attempts.add(1, { [DATABASE]: name, [TOPIC]: topic, [OUTCOME]: outcome }),
    );
  }
  const observe: BatchObservableCallback = async (result) => {
    for (const { database, stats } of await readOutboxes(outboxes)) {
      const attributes = { [DATABASE]: database };
      result.observe(backlog, stats.backlog, attributes);
      result.observe(age, stats.oldestAgeMs / 1_000, attributes);
      result.observe(dead, stats.dead, attributes);
    }
  };
  const gauges = [backlog, age, dead];
  meter.addBatchObservableCallback(observe, gauges);
  afterAllClosed(runtimes, () => meter.removeBatchObservableCallback(observe, gauges));
}
