import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import { sql } from 'kysely';
import { DatabaseModule, getDatabaseToken } from 'nestjs-steady-mysql';
import {
  DatabaseMetrics,
  DatabasePrometheusModule,
  type DatabasePrometheusOptions,
} from 'nestjs-steady-mysql/prometheus';
import { Registry, register } from 'prom-client';
import { describe, expect, it, onTestFinished } from 'vitest';
import { DEADLOCK, deferred, prepareDatabase, rejection, startApp } from '../../support/harness.js';
import { reportLag } from './report-lag.js';

function parse(text: string): Record<string, number> {
  const samples = text.split('\n').filter((line) => line && !line.startsWith('#'));
  return Object.fromEntries(samples.map((line) => line.split(' ')).map(([k, v]) => [k, Number(v)]));
}

async function start(
  options: Parameters<typeof startApp>[0] = {},
  prometheus: DatabasePrometheusOptions = {},
  imports: any[] = [],
) {
  const harness = await startApp(options, {
    imports: [DatabasePrometheusModule.forRoot(prometheus), ...imports],
  });
  const { registry } = harness.app.get(DatabaseMetrics);
  return { ...harness, registry, scrape: async () => parse(await registry.metrics()) };
}

describe('Prometheus metrics', () => {
  it('show a full pool, its waiters, and how long they waited', async () => {
    const { uow, write, scrape, pool } = await start({ pool: { max: 1, maxWaiting: 1 } });
    const [held, release] = [deferred(), deferred()];
    const holder = uow.run(async () => {
      await write('a');
      held.resolve();
      await release.promise;
    });
    await held.promise;
    const waiter = write('b');
    await expect.poll(() => pool.stats().waiting).toBe(1);
    await rejection(write('c'));

    expect(await scrape()).toMatchObject({
      'db_pool_connections{pool="default",state="used"}': 1,
      'db_pool_connections{pool="default",state="idle"}': 0,
      'db_pool_max_connections{pool="default"}': 1,
      'db_pool_waiting{pool="default"}': 1,
      'db_pool_up{pool="default"}': 1,
      'db_pool_rejections_total{pool="default",reason="overload"}': 1,
    });
    release.resolve();
    await Promise.all([holder, waiter]);

    const after = await scrape();
    expect(after).toMatchObject({
      'db_pool_waiting{pool="default"}': 0,
      'db_pool_rejections_total{pool="default",reason="overload"}': 1,
      'db_pool_wait_seconds_count{pool="default"}': 2,
    });
    expect(after['db_pool_wait_seconds_sum{pool="default"}']).toBeGreaterThan(0);
  });

  it('count statements, transactions, retries by cause and unknown outcomes', async () => {
    const { uow, write, value, proxy, scrape } = await start();
    expect((await scrape())['db_unknown_outcomes_total{database="default"}']).toBe(0);

    proxy.inject({ match: /^insert/, when: 'before', fault: DEADLOCK });
    await uow.run(() => write('a'));
    proxy.inject({ match: /sleep/, when: 'before', fault: 'reset' });
    await value('select sleep(0.06)');
    proxy.inject({ match: /^commit/, when: 'after', fault: 'reset' });
    await rejection(uow.run(() => write('b')));

    const samples = await scrape();
    const labels = (operation: string, outcome: string) =>
      `{database="default",operation="${operation}",outcome="${outcome}"}`;
    expect(samples).toMatchObject({
      [`db_query_duration_seconds_count${labels('INSERT', 'ok')}`]: 2,
      [`db_query_duration_seconds_count${labels('INSERT', 'error')}`]: 1,
      'db_unit_duration_seconds_count{database="default",outcome="committed"}': 1,
      'db_unit_duration_seconds_count{database="default",outcome="unknown"}': 1,
      'db_retries_total{database="default",of="unit",cause="deadlock"}': 1,
      'db_retries_total{database="default",of="statement",cause="connection"}': 1,
      'db_unknown_outcomes_total{database="default"}': 1,
    });
    const seconds = samples[`db_query_duration_seconds_sum${labels('SELECT', 'ok')}`];
    expect(seconds).toBeGreaterThan(0.05);
    expect(seconds).toBeLessThan(50);
  });

  it('gain no series and no value from what the statements say', async () => {
    const { db, database, registry, scrape } = await start({ logging: { parameters: true } });
    const run = async (n: number) => {
      await sql`select ${`hush${n}`} as ${sql.id(`hush${n}`)}`.execute(db);
      await rejection(sql.raw(`hush${n} from hush${n}`).execute(db));
    };
    await run(0);
    const series = Object.keys(await scrape());
    for (let n = 1; n < 20; n++) await run(n);

    expect(Object.keys(await scrape())).toEqual(series);
    expect(await registry.metrics()).not.toMatch(new RegExp(`hush|${database.password}`));
  });

  it('cover each named database and each replica', async () => {
    const { url, proxy } = await prepareDatabase();
    const replicas = [{ url, maxLagMs: 0, checkIntervalMs: 50, pool: { max: 3 } }];
    const { app, scrape } = await start({}, {}, [
      DatabaseModule.forRoot({ name: 'reports', isGlobal: false, url, replicas }),
    ]);
    await sql`select 1`.execute(app.get<any>(getDatabaseToken('reports')));

    await expect.poll(scrape).toMatchObject({
      'db_query_duration_seconds_count{database="reports",operation="SELECT",outcome="ok"}': 1,
      'db_pool_max_connections{pool="reports.replica-1"}': 3,
      'db_pool_up{pool="reports.replica-1"}': 1,
    });
    proxy.setMode('refuse');
    proxy.resetAll();
    await expect.poll(scrape).toMatchObject({
      'db_pool_up{pool="default"}': 1,
      'db_pool_up{pool="reports"}': 0,
      'db_pool_up{pool="reports.replica-1"}': 0,
    });
  });

  it('give the lag of each replica in seconds, while it is known', async () => {
    const { url } = await prepareDatabase();
    const { app, scrape } = await start({ replicas: [1, 2].map(() => ({ url, maxLagMs: 0 })) });
    const lags = async () => Object.entries(await scrape()).filter(([name]) => /_lag_/.test(name));
    reportLag(app, [2_500, 0]);
    expect(await lags()).toEqual([
      ['db_replica_lag_seconds{pool="default.replica-1"}', 2.5],
      ['db_replica_lag_seconds{pool="default.replica-2"}', 0],
    ]);
    reportLag(app, [undefined, 0]);
    expect(await lags()).toEqual([['db_replica_lag_seconds{pool="default.replica-2"}', 0]]);
  });

  it('count a failover', async () => {
    const { write, proxy, scrape } = await start();
    expect((await scrape())['db_failovers_total{database="default"}']).toBe(0);
    const fault = {
      errno: 1290,
      sqlState: 'HY000',
      message: 'running with the --read-only option',
    };
    proxy.inject({ match: /^insert/, when: 'before', fault });
    await write('a');
    expect((await scrape())['db_failovers_total{database="default"}']).toBe(1);
  });

  it('keep two apps of one module apart, and leave the global registry alone', async () => {
    const imports = [DatabasePrometheusModule.forRoot()];
    const [one, other] = [await startApp({}, { imports }), await startApp({}, { imports })];
    await one.write('a');

    expect(await one.app.get(DatabaseMetrics).registry.metrics()).toContain('INSERT');
    expect(await other.app.get(DatabaseMetrics).registry.metrics()).not.toContain('INSERT');
    expect(register.getMetricsAsArray()).toEqual([]);
  });

  it('share a registry by prefix, and leave it when the app closes', async () => {
    const registry = new Registry();
    const first = await start({}, { registry });
    const { url } = await prepareDatabase();
    const clashing = await Test.createTestingModule({
      imports: [DatabaseModule.forRoot({ url }), DatabasePrometheusModule.forRoot({ registry })],
    }).compile();
    await expect(clashing.init()).rejects.toThrow(/already has a metric db_pool_connections/);
    await clashing.close();
    await start({}, { registry, prefix: 'other_' });
    expect(await registry.metrics()).toMatch(/^db_pool_up[^]*^other_pool_up/m);

    await first.app.close();

    expect(await registry.metrics()).not.toMatch(/^db_/m);
    expect(await registry.metrics()).toMatch(/^other_pool_up/m);
  });

  it.each([
    { Adapter: ExpressAdapter, path: undefined, route: 'metrics', status: 200 },
    { Adapter: FastifyAdapter, path: 'ops/stats', route: 'ops/stats', status: 200 },
    { Adapter: ExpressAdapter, path: false as const, route: 'metrics', status: 404 },
  ])('answer $status on $Adapter.name with path $path', async ({ Adapter, path, ...expected }) => {
    const { url } = await prepareDatabase();
    @Module({
      imports: [DatabaseModule.forRoot({ url }), DatabasePrometheusModule.forRoot({ path })],
    })
    class AppModule {}
    const options = { logger: false as const, forceCloseConnections: true };
    const app = await NestFactory.create(AppModule, new Adapter(), options);
    onTestFinished(() => app.close());
    await app.listen(0, '127.0.0.1');

    const response = await fetch(`${await app.getUrl()}/${expected.route}`);

    const isServed = expected.status === 200;
    expect(response.status).toBe(expected.status);
    expect(response.headers.get('content-type')?.includes('version=0.0.4')).toBe(isServed);
    expect((await response.text()).includes('db_pool_up{pool="default"} 1')).toBe(isServed);
  });

  it('name what is wrong with the set-up', async () => {
    const options: any = { regisrty: 1, registry: {}, prefix: 'my-app', path: true };
    expect(() => DatabasePrometheusModule.forRoot(options)).toThrow(
      /did you mean "registry"[^]*registry must[^]*prefix must[^]*path must/,
    );
    const imports = [DatabasePrometheusModule.forRoot()];
    const app = await Test.createTestingModule({ imports }).compile();
    await expect(app.init()).rejects.toThrow(/import DatabaseModule/);
  });
});
