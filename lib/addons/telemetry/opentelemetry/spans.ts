import {
  context,
  type Span,
  SpanKind,
  SpanStatusCode,
  trace,
  type Tracer,
} from '@opentelemetry/api';
import type { ShapeCache } from '../../../nest/logging/shape.js';
import { parameterTexts } from '../../../nest/logging/text.js';
import type { Runtime } from '../../../connection/runtime/runtime.js';
import { now } from '../../../support/timing/clock.js';
import { DATABASE, errorAttributes, retryAttributes, statementAttributes } from './attributes.js';

/** Events come in their caller's async context, so the active span is the caller's. */
export function recordSpans({ name, events }: Runtime, tracer: Tracer, shapes: ShapeCache): void {
  // A busy Map keeps replacing its table, and the old tables keep their values alive until a full
  // garbage collection. So a value only holds its span, and lets go of it at the end.
  const transactions = new Map<number | undefined, { span: Span | undefined }>();

  events.on('unit-start', ({ unitId }) => {
    const span = tracer.startSpan('unit of work', { attributes: { [DATABASE]: name } });
    transactions.set(unitId, { span });
  });

  events.on('unit-end', ({ unitId, outcome, attempts, error }) => {
    const holder = transactions.get(unitId);
    if (!holder?.span) return;
    const { span } = holder;
    holder.span = undefined;
    transactions.delete(unitId);
    span.setAttributes({
      'steady_mysql.unit.outcome': outcome,
      'steady_mysql.unit.attempts': attempts,
      ...errorAttributes(error),
    });
    if (error) span.setStatus({ code: SpanStatusCode.ERROR });
    span.end();
  });

  // The event comes when the statement has ended, so its span is dated back.
  events.on('query', (event) => {
    const endTime = now();
    const { sql, parameters, durationMs, rowCount, error, unitId } = event;
    const { summary, text } = shapes.of(sql);
    const attributes = statementAttributes(name, event, summary);
    attributes['db.query.text'] = text;
    attributes['steady_mysql.rows'] = rowCount;
    if (parameters) {
      for (const [index, value] of parameterTexts(parameters).entries()) {
        attributes[`db.query.parameter.${index}`] = value;
      }
    }
    const transaction = transactions.get(unitId)?.span;
    const parent = transaction ? trace.setSpan(context.active(), transaction) : context.active();
    const options = { kind: SpanKind.CLIENT, startTime: endTime - durationMs, attributes };
    const span = tracer.startSpan(summary, options, parent);
    if (error) span.setStatus({ code: SpanStatusCode.ERROR });
    span.end(endTime);
  });

  events.on('retry', (event) => {
    const span = transactions.get(event.unitId)?.span ?? trace.getActiveSpan();
    span?.addEvent('steady_mysql.retry', {
      ...retryAttributes(event),
      'steady_mysql.retry.attempt': event.attempt,
      'steady_mysql.retry.delay_ms': event.delayMs,
    });
  });

  events.on('outcome-unknown', ({ commitId }) => {
    const attributes = commitId ? { 'steady_mysql.commit.id': commitId } : {};
    trace.getActiveSpan()?.addEvent('steady_mysql.outcome_unknown', attributes);
  });
}
