import { Controller, Get, Injectable } from '@nestjs/common';
import { HealthCheck, HealthCheckService, TerminusModule } from '@nestjs/terminus';
import { sql } from 'kysely';
import {
  DatabaseHealthIndicator,
  DatabaseModule,
  InjectDatabaseHealthIndicator,
  type PingCheckOptions,
} from 'nestjs-steady-mysql';
import { describe, expect, it, onTestFinished } from 'vitest';
import { PLATFORMS, serve } from '../http/serve.js';
import { canStartServers, startPrivateServer } from '../../support/database.js';
import { deferred, prepareDatabase, rejection, startApp } from '../../support/harness.js';

/** Long enough for a loaded machine, where the probe is meant to pass. */
const PATIENT = 20_000;
const FULL = { errno: 1040, sqlState: '08004', message: 'Too many connections' };
const anyPing = (command: { type: string }) => command.type === 'ping';

async function start(...[options = {}, metadata]: Parameters<typeof startApp>) {
  const pool = { validationTimeoutMs: PATIENT, ...options.pool };
  const harness = await startApp({ ...options, pool }, metadata);
  const health = harness.app.get(DatabaseHealthIndicator);
  return {
    ...harness,
    health,
    ping: async (given?: PingCheckOptions) =>
      (await health.pingCheck('db', { timeout: PATIENT, ...given })).db,
    /** Keeps a connection busy until the returned function is called. */
    occupy: async () => {
      const [held, release] = [deferred(), deferred()];
      const done = harness.uow.run(async () => {
        await harness.value('select 1');
        held.resolve();
        await release.promise;
      });
      await held.promise;
      const leave = () => (release.resolve(), done);
      onTestFinished(() => leave().catch(() => {}));
      return leave;
    },
  };
}

describe('pingCheck', () => {
  it.each([0, 60_000])('uses an idle connection (validateAfterIdleMs %i)', async (idleMs) => {
    const { ping, proxy, pool, events } = await start({ pool: { validateAfterIdleMs: idleMs } });
    const { accepted } = proxy;
    expect(await ping({ writable: true })).toMatchObject({ status: 'up' });
    expect(proxy.accepted).toBe(accepted);
    expect(pool.stats()).toMatchObject({ inUse: 0, idle: 1, closed: 0 });
    expect(events('query')).toEqual([]);
  });

  it('reports the pool and recent statements', async () => {
    const { ping, value } = await start();
    await value('select 1');
    await rejection(value('insert into account values (1, 0)'));
    expect(await ping()).toEqual({
      status: 'up',
      latencyMs: expect.any(Number),
      pool: { total: 1, idle: 1, inUse: 0, waiting: 0, max: 10 },
      recent: {
        statements: 2,
        successRate: 0.5,
        meanLatencyMs: expect.any(Number),
        lastErrorKind: 'unique-violation',
      },
    });
  });

  it('is up on a busy pool, where concurrent probes share one connection', async () => {
    const { ping, occupy, proxy } = await start({ pool: { max: 1 } });
    await occupy();
    const { accepted } = proxy;
    const results = await Promise.all([ping(), ping(), ping()]);
    expect(results.map(({ status }) => status)).toEqual(['up', 'up', 'up']);
    expect(proxy.accepted).toBe(accepted + 1);
    await expect.poll(() => proxy.connections).toBe(1);
  });

  it.each([0, 60_000])('is up past a silent connection (validateAfterIdleMs %i)', async (ms) => {
    const { ping, proxy, pool } = await start({
      pool: { validationTimeoutMs: 200, validateAfterIdleMs: ms },
    });
    proxy.silenceAll();
    expect(await ping()).toMatchObject({ status: 'up' });
    expect(pool.stats().inUse).toBe(0);
  });

  it.each([
    ['silent', 'timeout', 300],
    ['refuse', 'unreachable', PATIENT],
  ] as const)(
    'is down on a %s connection, holds nothing, recovers',
    async (mode, reason, timeout) => {
      const { ping, proxy, pool, database } = await start();
      proxy.setMode(mode);
      if (mode === 'silent') proxy.silenceAll();
      else proxy.resetAll();

      const result = await ping({ timeout });

      expect(result).toMatchObject({ status: 'down', reason });
      expect(JSON.stringify(result)).not.toMatch(new RegExp(`127\\.0\\.0\\.1|${database.user}`));
      expect(pool.stats()).toMatchObject({ inUse: 0, waiting: 0 });
      proxy.heal();
      expect(await ping()).toMatchObject({ status: 'up' });
    },
  );

  it('closes its own connection when that falls silent after the login', async () => {
    const { ping, proxy } = await start({ lazyConnect: true, pool: { min: 0 } });
    proxy.inject({ match: anyPing, when: 'before', fault: 'silence' });
    expect(await ping({ timeout: 500 })).toMatchObject({ status: 'down', reason: 'timeout' });
    await expect.poll(() => proxy.connections).toBe(0);
  });

  it('takes a full server for up only while it holds a connection', async () => {
    const { ping, occupy, proxy, pool } = await start({ pool: { max: 1 } });
    await occupy();
    const refusals = proxy.inject({ match: 'greeting', when: 'before', fault: FULL, times: 1e6 });
    expect(await ping()).toMatchObject({ status: 'up' });
    expect(refusals.count).toBe(1);

    proxy.resetAll();
    await expect.poll(() => pool.stats().closed).toBe(1);
    expect(await ping()).toMatchObject({ status: 'down', reason: 'server-full' });
  });

  it('is down when the login is refused', async () => {
    const { ping, database } = await start({ lazyConnect: true, pool: { min: 0 } });
    await database.admin("alter user ?@'%' identified by 'another'", [database.user]);
    expect(await ping()).toMatchObject({ status: 'down', reason: 'rejected' });
  });

  it('leaves no transaction on a connection that a transaction has used', async () => {
    const { ping, uow, write, pool, stored } = await start({
      pool: { max: 1, validationQuery: 'select 1 from note' },
    });
    for (const text of ['a', 'b', 'c']) await uow.run(() => write(text));
    expect(await ping({ writable: true })).toMatchObject({ status: 'up' });
    await write('d');
    expect(await stored()).toHaveLength(4);
    expect(pool.stats().closed).toBe(0);
  });

  it.runIf(canStartServers)('reads writability now, and follows a failover', async () => {
    const server = await startPrivateServer();
    onTestFinished(() => server.stop());
    const { ping, health, database, proxy } = await start({}, { server });
    expect(await ping({ writable: true })).toMatchObject({ status: 'up' });

    await database.admin('set global read_only = 1');
    expect(await ping({ writable: true })).toMatchObject({ status: 'down', reason: 'read-only' });
    expect(await ping()).toMatchObject({ status: 'up' });
    expect((await health.livenessCheck('db', { maxDownMs: 0 })).db.status).toBe('up');

    // The name now leads to a writable server, while the pool still holds the old one.
    const successor = await prepareDatabase();
    const { user, password, name } = database;
    await successor.database.admin("create user ?@'%' identified by ?", [user, password]);
    await successor.database.admin('create database ??', [name]);
    await successor.database.admin("grant all on ??.* to ?@'%'", [name, user]);
    onTestFinished(async () => {
      await successor.database.admin("drop user ?@'%'", [user]);
      await successor.database.admin('drop database ??', [name]);
    });
    proxy.retarget(successor.database);
    expect(await ping({ writable: true })).toMatchObject({ status: 'up' });
  });
});

describe('poolCheck', () => {
  it('is up on a busy pool, until a threshold is passed or callers are turned away', async () => {
    const { health, occupy, db } = await start({ pool: { max: 1, maxWaiting: 2 } });
    const reason = async (thresholds = {}) => {
      const { pool } = await health.poolCheck('pool', thresholds);
      return pool.reason ?? pool.status;
    };
    expect(await reason({ maxUtilization: 0, maxWaiting: 0 })).toBe('up');
    const release = await occupy();
    const waiters = [sql`select 1`.execute(db)];
    await expect.poll(() => reason({ maxWaiting: 0 })).toBe('too-many-waiting');
    expect(await reason()).toBe('up');
    expect(await reason({ maxUtilization: 0.9 })).toBe('utilization');
    waiters.push(sql`select 1`.execute(db));
    await expect.poll(reason).toBe('overloaded');
    await Promise.all([release(), ...waiters]);
    expect(await reason()).toBe('up');
  });
});

it('is down while the pool cannot lend, though the server answers', async () => {
  const { ping, health, occupy, value } = await start({ pool: { max: 1, acquireTimeoutMs: 300 } });
  const checks = async () => [await ping(), (await health.poolCheck('db')).db];
  const release = await occupy();
  expect(await checks()).toMatchObject([{ status: 'up' }, { status: 'up' }]);

  expect(await rejection(value('select 1'))).toMatchObject({ kind: 'pool-timeout' });
  const down = { status: 'down', reason: 'exhausted' };
  expect(await checks()).toMatchObject([down, down]);

  await release();
  expect(await checks()).toMatchObject([{ status: 'up' }, { status: 'up' }]);
});

describe('livenessCheck', () => {
  it('fails only after maxDownMs, and recovers', async () => {
    const { health, proxy } = await start();
    const live = async (maxDownMs: number) =>
      (await health.livenessCheck('db', { maxDownMs, timeout: PATIENT })).db;
    expect(await live(0)).toEqual({ status: 'up', downMs: 0 });
    proxy.setMode('refuse');
    proxy.resetAll();
    await expect.poll(async () => (await live(100)).status).toBe('down');
    const patient = await live(600_000);
    expect(patient.status).toBe('up');
    expect(patient.downMs).toBeGreaterThanOrEqual(100);
    proxy.heal();
    expect(await live(100)).toEqual({ status: 'up', downMs: 0 });
  });

  it('starts over if a statement succeeded between two failed probes', async () => {
    const { health, proxy, db } = await start({ pool: { max: 1 } });
    const downMs = async () => (await health.livenessCheck('db', { maxDownMs: 600_000 })).db.downMs;
    await db.connection().execute(async (held) => {
      await sql`select 1`.execute(held);
      proxy.setMode('refuse');
      await expect.poll(downMs).toBeGreaterThan(300);
      const since = performance.now();
      await sql`select 1`.execute(held);
      expect(await downMs()).toBeLessThanOrEqual(Math.ceil(performance.now() - since));
    });
  });

  it('answers while a probe of a silent server is still waiting', async () => {
    const { health, proxy } = await start();
    proxy.setMode('silent');
    proxy.silenceAll();
    const result = await health.livenessCheck('db', { maxDownMs: 1, timeout: 600_000 });
    expect(result.db.status).toBe('up');
  });
});

it('replicaCheck lists each replica, and is down below minHealthy', async () => {
  const [first, second] = [await prepareDatabase(), await prepareDatabase()];
  const replicas = [first, second].map(({ url }) => ({ url, maxLagMs: 0, checkIntervalMs: 50 }));
  const { health } = await start({ replicas });
  const check = async (minHealthy?: number) => (await health.replicaCheck('r', { minHealthy })).r;
  await expect.poll(() => check(2)).toMatchObject({ status: 'up', healthy: 2 });

  second.proxy.setMode('refuse');
  second.proxy.resetAll();

  await expect
    .poll(() => check(2))
    .toMatchObject({
      status: 'down',
      reason: 'too-few-healthy',
      replicas: [
        { name: 'default.replica-1', state: 'up', pool: { max: 10 } },
        { name: 'default.replica-2', state: 'down' },
      ],
    });
  expect(await check()).toMatchObject({ status: 'up' });
  expect(JSON.stringify(await check())).not.toContain('127.0.0.1');
  await expect(check(3)).rejects.toThrow(/from 0 to 2/);
});

it('is down from the start of shutdown, while queries still run', async () => {
  const seen: unknown[] = [];
  @Injectable()
  class Witness {
    constructor(private readonly health: DatabaseHealthIndicator) {}

    async beforeApplicationShutdown() {
      seen.push(await this.health.pingCheck('db'), await this.health.poolCheck('db'));
    }
  }
  const { app, ping } = await start({}, { providers: [Witness] });
  await app.close();
  const down = { status: 'down', reason: 'shutting-down' };
  expect(seen).toMatchObject([{ db: down }, { db: down }]);
  expect(await ping()).toMatchObject(down);
});

it('refuses bad options', async () => {
  const { health } = await start();
  await expect(health.pingCheck('db', { timeoutMs: 5 } as never)).rejects.toThrow(/"timeout"/);
  await expect(health.poolCheck('db', { maxUtilization: 80 })).rejects.toThrow(/from 0 to 1/);
  await expect(health.livenessCheck('db', undefined as never)).rejects.toThrow(/is required/);
});

it.each(PLATFORMS)('serves Terminus on %s, for a named database', async (platform) => {
  @Controller()
  class Health {
    constructor(
      private readonly terminus: HealthCheckService,
      @InjectDatabaseHealthIndicator('reports') private readonly reports: DatabaseHealthIndicator,
    ) {}

    @Get()
    @HealthCheck()
    check() {
      return this.terminus.check([
        () => this.reports.pingCheck('reports', { timeout: PATIENT }),
        () => this.reports.poolCheck('pool'),
      ]);
    }
  }
  const { url, proxy } = await prepareDatabase();
  const imports = [TerminusModule, DatabaseModule.forRoot({ name: 'reports', url })];
  const { get } = await serve(platform, { controllers: [Health], imports });
  expect((await get('/')).status).toBe(200);

  proxy.setMode('refuse');
  proxy.resetAll();
  const response = await get('/');
  expect(response.status).toBe(503);
  expect(await response.json()).toMatchObject({ error: { reports: { reason: 'unreachable' } } });

  proxy.heal();
  expect((await get('/')).status).toBe(200);
});
