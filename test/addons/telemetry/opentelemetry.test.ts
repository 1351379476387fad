import { context, metrics, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import {
  AggregationTemporality,
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
  type SpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import * as conventions from '@opentelemetry/semantic-conventions/incubating';
import { sql } from 'kysely';
import {
  DatabaseModule,
  type DatabaseOptions,
  getDatabaseToken,
  getUnitOfWorkToken,
} from 'nestjs-steady-mysql';
import { DatabaseOpenTelemetryModule } from 'nestjs-steady-mysql/opentelemetry';
import { describe, expect, it, onTestFinished } from 'vitest';
import { flavour } from '../../support/database.js';
import { barrier, DEADLOCK, prepareDatabase, rejection, startApp } from '../../support/harness.js';
import { reportLag } from './report-lag.js';

context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());

function createSdk(processors: SpanProcessor[] = []) {
  const spanExporter = new InMemorySpanExporter();
  const metricExporter = new InMemoryMetricExporter(AggregationTemporality.CUMULATIVE);
  const reader = new PeriodicExportingMetricReader({ exporter: metricExporter });
  const tracerProvider = new BasicTracerProvider({
    spanProcessors: [new SimpleSpanProcessor(spanExporter), ...processors],
  });
  const meterProvider = new MeterProvider({ readers: [reader] });
  onTestFinished(() => meterProvider.shutdown());
  const collect = async () => {
    await reader.forceFlush();
    return metricExporter.getMetrics().at(-1)?.scopeMetrics[0]?.metrics ?? [];
  };
  return {
    providers: { tracerProvider, meterProvider },
    collect,
    spans: (name?: string) =>
      spanExporter.getFinishedSpans().filter((span) => !name || span.name === name),
    points: async (name: string): Promise<any[]> =>
      (await collect()).find(({ descriptor }) => descriptor.name === name)?.dataPoints ?? [],
    within: (name: string, work: () => Promise<unknown>) =>
      tracerProvider
        .getTracer('app')
        .startActiveSpan(name, (span) => work().finally(() => span.end())),
  };
}

async function start(options: DatabaseOptions = {}, imports: any[] = [], sdk = createSdk()) {
  const telemetry = DatabaseOpenTelemetryModule.forRoot(sdk.providers);
  return { ...sdk, ...(await startApp(options, { imports: [telemetry, ...imports] })) };
}

const idOf = (span: any) => span.spanContext().spanId;
const parentOf = (span: any) => span.parentSpanContext?.spanId;
const msOf = ([seconds, nanos]: [number, number]) => seconds * 1e3 + nanos / 1e6;

describe('OpenTelemetry spans', () => {
  it('describe a statement by the conventions, with its true times', async () => {
    const { value, spans, within, database, proxy, events } = await start();
    await within('request', () => value('select sleep(0.03) from account where id in (1, 2)'));

    const [span, request] = spans();
    expect(span).toMatchObject({ name: 'SELECT account', kind: SpanKind.CLIENT });
    expect(span!.attributes).toEqual({
      [conventions.ATTR_DB_SYSTEM_NAME]: flavour,
      [conventions.ATTR_DB_NAMESPACE]: database.name,
      [conventions.ATTR_DB_QUERY_SUMMARY]: 'SELECT account',
      [conventions.ATTR_DB_QUERY_TEXT]: 'select sleep(?) from account where id in (?)',
      [conventions.ATTR_SERVER_ADDRESS]: '127.0.0.1',
      [conventions.ATTR_SERVER_PORT]: proxy.port,
      'steady_mysql.database': 'default',
      'steady_mysql.rows': 2,
    });
    expect(parentOf(span)).toBe(idOf(request));
    expect(msOf(span!.duration)).toBeCloseTo(events('query')[0]!.durationMs, 1);
    expect(Math.abs(msOf(span!.startTime) - Date.now())).toBeLessThan(60_000);
  });

  it('nest under their own transaction and request, where those run at once on two databases', async () => {
    const { url } = await prepareDatabase();
    const { app, spans, within } = await start({}, [DatabaseModule.forRoot({ name: 'b', url })]);
    const all = barrier(4);
    const names = ['default', 'b', 'default', 'b'];
    await Promise.all(
      names.map((name, n) =>
        within(`request${n}`, () =>
          app.get<any>(getUnitOfWorkToken(name)).run(async () => {
            await all();
            await sql.raw(`select 1 as c${n}`).execute(app.get<any>(getDatabaseToken(name)));
          }),
        ),
      ),
    );

    const parent = (child: any) => spans().find((span) => idOf(span) === parentOf(child))!;
    for (const [n, name] of names.entries()) {
      const text = `select ? as c${n}`;
      const unit = parent(spans().find(({ attributes }) => attributes['db.query.text'] === text));
      expect(unit.attributes['steady_mysql.database']).toBe(name);
      expect([unit.name, parent(unit).name]).toEqual(['unit of work', `request${n}`]);
    }
  });

  it("show a retry on its transaction's span, or on the caller's", async () => {
    const { uow, write, proxy, spans, within } = await start();
    proxy.inject({ match: /^insert/, when: 'before', fault: DEADLOCK });
    await uow.run(() => write('a'));
    proxy.inject({ match: /^insert/, when: 'before', fault: DEADLOCK });
    await within('request', () => write('b'));

    const deadlock = {
      [conventions.ATTR_ERROR_TYPE]: 'deadlock',
      [conventions.ATTR_DB_RESPONSE_STATUS_CODE]: '1213',
    };
    const retry = (of: string) => ({
      name: 'steady_mysql.retry',
      attributes: { ...deadlock, 'steady_mysql.retry.of': of, 'steady_mysql.retry.attempt': 1 },
    });
    const failed = { status: { code: SpanStatusCode.ERROR }, attributes: deadlock };
    const fine = { status: { code: SpanStatusCode.UNSET } };
    const attributes = {
      'steady_mysql.unit.outcome': 'committed',
      'steady_mysql.unit.attempts': 2,
    };
    expect(spans('unit of work')).toMatchObject([{ ...fine, attributes, events: [retry('unit')] }]);
    expect(spans('request')).toMatchObject([{ events: [retry('statement')] }]);
    expect(spans('INSERT note')).toMatchObject([failed, fine, failed, fine]);
  });

  it('mark a transaction that threw, and one whose outcome is unknown', async () => {
    const { uow, write, proxy, spans, within, points } = await start();
    await rejection(uow.run(() => Promise.reject(new Error('mine'))));
    proxy.inject({ match: /^commit/, when: 'after', fault: 'reset' });
    await rejection(within('request', () => uow.run(() => write('a'))));

    const ended = (outcome: string, type: string) => ({
      status: { code: SpanStatusCode.ERROR },
      attributes: { 'steady_mysql.unit.outcome': outcome, 'error.type': type },
    });
    expect(spans('unit of work')).toMatchObject([
      ended('rolled-back', '_OTHER'),
      ended('unknown', 'outcome-unknown'),
    ]);
    expect(spans('request')[0]!.events).toMatchObject([{ name: 'steady_mysql.outcome_unknown' }]);
    expect(await points('steady_mysql.unknown_outcomes')).toMatchObject([{ value: 1 }]);
  });

  it('hold no value, server message or password, and neither do the metrics', async () => {
    const { uow, write, value, database, spans, collect } = await start();
    await database.admin('create unique index once on note (text(100))');
    await write('hush');
    expect((await rejection(uow.run(() => write('hush')))).message).toContain('hush');
    await value("select 'hush' /* hush */");
    await rejection(value(`create user x identified by '${database.password}'`));
    await rejection(uow.run(() => Promise.reject(new Error('hush'))));

    const exported = spans().map(({ name, attributes, events, status }) => [
      { name, attributes, events, status },
    ]);
    expect(exported).toHaveLength(6);
    const all = JSON.stringify([exported, await collect()]);
    expect(all).not.toMatch(new RegExp(`hush|${database.password}`));
  });

  it('hold parameters on request', async () => {
    const { write, spans, collect } = await start({ logging: { parameters: true } });
    await write('shown');
    expect(spans()[0]!.attributes[conventions.ATTR_DB_QUERY_PARAMETER('0')]).toBe('shown');
    expect(JSON.stringify(await collect())).not.toContain('shown');
  });

  it.each(['onStart', 'onEnd', 'export'])('cannot break work by throwing in %s', async (where) => {
    let thrown = 0;
    const fail = () => {
      thrown++;
      throw new Error('broken');
    };
    const quiet = { onStart() {}, onEnd() {}, async forceFlush() {}, async shutdown() {} };
    const processor =
      where === 'export'
        ? new SimpleSpanProcessor({ ...quiet, export: fail })
        : { ...quiet, [where]: fail };
    const { uow, write, stored, points } = await start({}, [], createSdk([processor]));

    await uow.run(() => write('a'));

    expect(await stored()).toEqual(['a']);
    expect(thrown).toBe(2);
    expect(await points('db.client.operation.duration')).toMatchObject([{ value: { count: 1 } }]);
  });
});

describe('OpenTelemetry metrics', () => {
  it('give durations in seconds, retries, and the pools of primary and replica', async () => {
    const { url } = await prepareDatabase();
    const replicas = [{ url, maxLagMs: 0, pool: { max: 3 } }];
    const { uow, value, proxy, points, events } = await start({ pool: { max: 1 }, replicas });
    const of = (pool: string, value: unknown, more = {}) => ({
      attributes: { [conventions.ATTR_DB_CLIENT_CONNECTION_POOL_NAME]: pool, ...more },
      value,
    });
    const state = (name: string) => ({ [conventions.ATTR_DB_CLIENT_CONNECTION_STATE]: name });
    proxy.inject({ match: /sleep/, when: 'before', fault: DEADLOCK });

    const during = await uow.run(async () => {
      await value('select sleep(0.02)');
      return points(conventions.METRIC_DB_CLIENT_CONNECTION_COUNT);
    });

    expect(during.slice(0, 2)).toMatchObject([
      of('default', 0, state('idle')),
      of('default', 1, state('used')),
    ]);
    expect(await points(conventions.METRIC_DB_CLIENT_CONNECTION_LIMIT)).toMatchObject([
      of('default', 1),
      of('default.replica-1', 3),
    ]);
    for (const name of [
      conventions.METRIC_DB_CLIENT_CONNECTION_PENDING_REQUESTS,
      conventions.METRIC_DB_CLIENT_CONNECTION_TIMEOUTS,
    ]) {
      expect((await points(name))[0]).toMatchObject(of('default', 0));
    }
    expect(await points(conventions.METRIC_DB_CLIENT_CONNECTION_WAIT_TIME)).toContainEqual(
      expect.objectContaining(of('default', expect.objectContaining({ count: 2 }))),
    );
    expect(await points(conventions.METRIC_DB_CLIENT_OPERATION_DURATION)).toMatchObject([
      { attributes: { 'error.type': 'deadlock' }, value: { count: 1 } },
      { value: { count: 1, sum: events('query')[1]!.durationMs / 1_000 } },
    ]);
    expect(await points('steady_mysql.retries')).toMatchObject([
      { attributes: { 'error.type': 'deadlock', 'steady_mysql.retry.of': 'unit' }, value: 1 },
    ]);
    expect(await points('steady_mysql.unit.duration')).toMatchObject([{ value: { count: 1 } }]);
  });

  it('stop gaining series from made-up table names', async () => {
    const { value, points } = await start();
    for (let n = 0; n < 220; n++) await rejection(value(`select * from missing${n}`));
    const series = await points('db.client.operation.duration');
    expect(series).toHaveLength(201);
    expect(series.at(-1)).toMatchObject({
      attributes: { 'db.query.summary': 'SELECT' },
      value: { count: 20 },
    });
  });
});

describe('DatabaseOpenTelemetryModule', () => {
  it('keeps two apps apart', async () => {
    const [one, other] = [await start(), await start()];
    await one.uow.run(() => one.write('a'));
    await other.value('select 1');
    expect(one.spans().map(({ name }) => name)).toEqual(['INSERT note', 'unit of work']);
    expect(other.spans().map(({ name }) => name)).toEqual(['SELECT']);
  });

  it.each([
    { options: {}, spans: 1, series: 1 },
    { options: { tracerProvider: false as const }, spans: 0, series: 1 },
    { options: { meterProvider: false as const }, spans: 1, series: 0 },
  ])('uses the global providers, given $options', async ({ options, ...expected }) => {
    const { providers, spans, points } = createSdk();
    trace.setGlobalTracerProvider(providers.tracerProvider);
    metrics.setGlobalMeterProvider(providers.meterProvider);
    onTestFinished(() => [trace, metrics].forEach((api) => api.disable()));
    const imports = [DatabaseOpenTelemetryModule.forRoot(options)];
    await (await startApp({}, { imports })).write('a');
    expect(spans()).toHaveLength(expected.spans);
    expect(await points('db.client.operation.duration')).toHaveLength(expected.series);
  });

  it('names what is wrong with its options', () => {
    const options: any = { tracer: 1, tracerProvider: {}, meterProvider: true };
    expect(() => DatabaseOpenTelemetryModule.forRoot(options)).toThrow(
      /did you mean "tracerProvider"[^]*tracerProvider must[^]*meterProvider must/,
    );
  });
});

it('records the lag of each replica in seconds, if it is known', async () => {
  const { url } = await prepareDatabase();
  const { app, points } = await start({ replicas: [1, 2].map(() => ({ url, maxLagMs: 0 })) });
  reportLag(app, [2_500, undefined]);
  expect(await points('steady_mysql.replica.lag')).toMatchObject([
    { value: 2.5, attributes: { 'db.client.connection.pool.name': 'default.replica-1' } },
  ]);
});

it('names what is wrong with the options', () => {
  const options: any = { tracerProvider: {}, meterProvider: true, tracer: 1 };
  expect(() => DatabaseOpenTelemetryModule.forRoot(options)).toThrow(
    /tracerProvider must[^]*meterProvider must[^]*tracer is unknown/,
  );
  expect(() => DatabaseOpenTelemetryModule.forRoot('on' as never)).toThrow(/must be an object/);
});
