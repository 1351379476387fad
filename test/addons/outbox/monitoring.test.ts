import { context, SpanKind, SpanStatusCode } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { DatabaseOpenTelemetryModule } from 'nestjs-steady-mysql/opentelemetry';
import { DatabaseMetrics, DatabasePrometheusModule } from 'nestjs-steady-mysql/prometheus';
import { expect, it, onTestFinished, vi } from 'vitest';
import { NEVER_MS, startOutbox } from './support.js';

context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());

class Reader extends MetricReader {
  protected async onForceFlush() {}
  protected async onShutdown() {}
}

/** Two messages that wait, the older for an hour; one that is delayed; and one that is dead. */
async function startWithBacklog(imports: any[] = []) {
  const app = await startOutbox(
    { mail: () => Promise.reject(new Error('no')) },
    { retry: { maxAttempts: 1 } },
    {},
    { imports },
  );
  await app.outbox.add('mail', 1);
  await expect.poll(app.outcomes).toEqual(['dead']);
  await app.database.admin('update steady_outbox set ready_at = ready_at - interval 1 day');
  await app.outbox.add('other', 1);
  await app.database.admin('update steady_outbox set ready_at = ready_at - interval 1 hour');
  await app.outbox.add('other', 1);
  await app.outbox.add('other', 1, { delayMs: NEVER_MS });
  return app;
}

const AN_HOUR = expect.toSatisfy((seconds: number) => seconds >= 3_600 && seconds < 3_660);

it('counts by topic, with or without a handler', async () => {
  const { outbox } = await startWithBacklog();
  for (const topic of ['mail', '__proto__', 'reçu'])
    await outbox.add(topic, 1, { delayMs: NEVER_MS });
  const oldestAgeMs = expect.toSatisfy((ms: number) => ms >= 3_600_000 && ms < 3_660_000);
  const none = { backlog: 0, oldestAgeMs: 0, delayed: 0, dead: 0 };
  const mail = { ...none, delayed: 1, dead: 1 };

  const { topics, ...totals } = await outbox.stats();

  expect(totals).toEqual({ backlog: 2, oldestAgeMs, delayed: 4, dead: 1 });
  expect(new Map(Object.entries(topics))).toEqual(
    new Map([
      ['mail', mail],
      ['other', { backlog: 2, oldestAgeMs, delayed: 1, dead: 0 }],
      ['__proto__', { ...none, delayed: 1 }],
      ['reçu', { ...none, delayed: 1 }],
    ]),
  );
  expect(await outbox.stats({ topic: 'mail' })).toEqual({ ...mail, topics: { mail } });
  expect(await outbox.stats({ topic: 'MAIL' })).toEqual({ ...none, topics: {} });
  await expect(outbox.stats({ topic: '' })).rejects.toThrow('An outbox topic must be');
  await expect(outbox.stats({ topics: 'mail' } as any)).rejects.toThrow('stats.topics');
});

it('has a health check on the age of the backlog and on dead messages', async () => {
  const { outbox, proxy } = await startWithBacklog();
  const check = async (options: any) =>
    (await outbox.backlogCheck('outbox', { timeout: 30_000, ...options })).outbox;

  const { oldestAgeMs, ...rest } = await check({ maxAgeMs: 7_200_000, maxDead: 1 });
  expect(rest).toEqual({ status: 'up', backlog: 2, delayed: 1, dead: 1 });
  expect(oldestAgeMs! / 1_000).toEqual(AN_HOUR);
  expect(await check({ maxAgeMs: 60_000 })).toMatchObject({ status: 'down', reason: 'too-old' });
  expect(await check({ maxAgeMs: 7_200_000, maxDead: 0 })).toMatchObject({
    reason: 'too-many-dead',
  });
  await expect(check({})).rejects.toThrow('backlogCheck.maxAgeMs is required');

  const hold = proxy.inject({ match: /as backlog/, when: 'before', fault: 'hold' });
  expect(await check({ maxAgeMs: 0, timeout: 20 })).toEqual({
    status: 'down',
    reason: 'unreadable',
  });
  hold.release();
});

it('reaches Prometheus with one query for each scrape, and gives no figure when that fails', async () => {
  const { app, proxy } = await startWithBacklog([DatabasePrometheusModule.forRoot()]);
  const scrape = async () => {
    const lines = (await app.get(DatabaseMetrics).registry.metrics()).match(/^db_outbox.*/gm)!;
    return Object.fromEntries(lines.map((line) => line.split(' ')).map(([k, v]) => [k, Number(v)]));
  };
  const attempts = {
    'db_outbox_attempts_total{database="default",topic="mail",outcome="dead"}': 1,
  };

  expect(await scrape()).toEqual({
    'db_outbox_backlog{database="default"}': 2,
    'db_outbox_oldest_age_seconds{database="default"}': AN_HOUR,
    'db_outbox_dead{database="default"}': 1,
    ...attempts,
  });
  expect(proxy.commands.filter(({ sql }) => sql.includes('as backlog'))).toHaveLength(1);

  const fault = { errno: 1105, sqlState: 'HY000', message: 'Unknown error' };
  proxy.inject({ match: /as backlog/, when: 'before', fault });
  expect(await scrape()).toEqual(attempts);
});

it('reaches OpenTelemetry metrics', async () => {
  const reader = new Reader();
  const meterProvider = new MeterProvider({ readers: [reader] });
  await startWithBacklog([DatabaseOpenTelemetryModule.forRoot({ meterProvider })]);

  const { metrics } = (await reader.collect()).resourceMetrics.scopeMetrics[0]!;

  const values = metrics
    .filter(({ descriptor }) => descriptor.name.includes('outbox'))
    .map(({ descriptor, dataPoints }) => [descriptor.name, dataPoints[0]!.value]);
  expect(Object.fromEntries(values)).toEqual({
    'steady_mysql.outbox.backlog': 2,
    'steady_mysql.outbox.oldest_age': AN_HOUR,
    'steady_mysql.outbox.dead': 1,
    'steady_mysql.outbox.attempts': 1,
  });
});

it('gives each attempt a trace that links to the request that added the message', async () => {
  const exporter = new InMemorySpanExporter();
  const spanProcessors = [new SimpleSpanProcessor(exporter)];
  const tracerProvider = new BasicTracerProvider({ spanProcessors });
  const app = await startOutbox(
    {
      mail: (_, { attempt }) =>
        attempt > 1 ? app.write('a') : Promise.reject(new Error('secret')),
    },
    {},
    {},
    { imports: [DatabaseOpenTelemetryModule.forRoot({ tracerProvider })] },
  );
  const spans = (name: string) => exporter.getFinishedSpans().filter((span) => span.name === name);

  const id = await tracerProvider
    .getTracer('app')
    .startActiveSpan('request', (span) =>
      app.uow.run(() => app.outbox.add('mail', 'secret')).finally(() => span.end()),
    );

  await expect.poll(() => spans('process mail')).toHaveLength(2);
  const [failed, handled] = spans('process mail');
  const { traceId, spanId } = spans('request')[0]!.spanContext();
  for (const span of [failed!, handled!]) {
    expect(span).toMatchObject({
      kind: SpanKind.CONSUMER,
      links: [{ context: { traceId, spanId } }],
    });
    expect(span.parentSpanContext).toBeUndefined();
    expect(JSON.stringify([span.attributes, span.status, span.events])).not.toContain('secret');
  }
  expect(failed!.status.code).toBe(SpanStatusCode.ERROR);
  expect(handled!.attributes).toMatchObject({
    'messaging.message.id': id,
    'messaging.destination.name': 'mail',
    'steady_mysql.outbox.attempt': 2,
    'steady_mysql.outbox.outcome': 'handled',
  });
  expect(spans('INSERT note')[0]!.spanContext().traceId).toBe(handled!.spanContext().traceId);
  // The request's transaction and the two attempts. Claims and polls make no spans.
  expect(spans('unit of work')).toHaveLength(3);
});

it('loads, as the test helpers do, without any optional peer', async () => {
  vi.resetModules();
  for (const missing of ['prom-client', '@opentelemetry/api', '@nestjs/terminus']) {
    vi.doMock(missing, () => {
      throw new Error('not installed');
    });
    onTestFinished(() => vi.doUnmock(missing));
  }
  expect(await import('nestjs-steady-mysql/outbox')).toHaveProperty('OutboxModule');
  expect(await import('nestjs-steady-mysql/testing')).toHaveProperty('runOutbox');
  await expect(import('nestjs-steady-mysql/prometheus')).rejects.toThrow();
});
