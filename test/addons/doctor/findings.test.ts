import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { checkCapacity } from '../../../lib/addons/doctor/capacity.js';
import { checkTls } from '../../../lib/addons/doctor/checks.js';
import { poolSizesFor } from '../../../lib/addons/doctor/load.js';
import { type Certificates, createCertificates } from '../../support/certificates.js';
import {
  canStartServers,
  createTestDatabase,
  flavour,
  type Server,
  startPrivateServer,
  type TestDatabase,
} from '../../support/database.js';
import { prepareDatabase } from '../../support/harness.js';
import { doctor, run } from './run-doctor.js';

describe('doctor, on a working connection', () => {
  it('reads DATABASE_URL, and reports each check', async () => {
    const { url, database } = await prepareDatabase();
    const env = { DATABASE_URL: url, DATABASE_POOL_MAX: '3' };
    const { code, stdout, stderr } = await run(['doctor', '--instances', '2'], env);

    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(stdout).toMatch(new RegExp(`ok +server +${flavour} \\d+\\.\\d+`));
    expect(stdout).toMatch(/ok +tls +off, on a local connection\n +ok +writes +the server takes/);
    expect(stdout).toMatch(/ok +capacity +pool.max 3 × 2 instances = 6, of max_connections \d+/);
    expect(stdout).not.toContain(database.password);
  });

  it("prefers a url to the environment's server and password", async () => {
    const [given, other] = [await prepareDatabase(), await prepareDatabase()];
    const env = { DATABASE_URL: other.url, DATABASE_PASSWORD: 'wrong' };
    expect((await doctor([given.url], env)).code).toBe(0);
    expect(other.proxy.accepted).toBe(0);
  });

  it('finds DATABASE_URL behind the byte-order mark and comment of an env file', async () => {
    const { url } = await prepareDatabase();
    expect((await doctor([], { '\ufeff# Local\nDATABASE_URL': url })).code).toBe(0);
  });

  it('warns where a session cannot be identified for KILL', async () => {
    const { url, proxy } = await prepareDatabase();
    expect((await doctor([url])).check('cancel')!.status).toBe('ok');
    const fault = { errno: 1305, sqlState: '42000', message: 'FUNCTION uuid_short does not exist' };
    proxy.inject({ match: /uuid_short/, when: 'before', fault, times: Infinity });
    const { code, check } = await doctor([url]);
    expect([code, check('cancel')!.status]).toEqual([0, 'warn']);
    expect(check('cancel')!.advice).toContain('may still commit');
  });

  it('measures the round trip', async () => {
    const { url, proxy } = await prepareDatabase();
    proxy.delayMs = 20;
    const { code, check, report } = await doctor([url]);
    expect(report.servers[0]!.findings!.roundTripMs).toBeGreaterThan(15);
    expect([code, check('latency')!.status]).toEqual([0, 'warn']);
  });

  it("holds the pools against the account's own limit", async () => {
    const { url, database } = await prepareDatabase();
    await database.admin(`alter user ?@'%' with max_user_connections 20`, [database.user]);
    const { code, check, report } = await doctor([url, '--instances=4']);
    expect([code, report.servers[0]!.suggestedPoolMax]).toEqual([1, 4]);
    expect(check('capacity')).toMatchObject({
      status: 'fail',
      message: expect.stringContaining('= 40, of max_user_connections 20'),
      advice: 'Set pool.max to 4 or less, or raise max_user_connections to 50.',
    });
  });

  it('examines each candidate and replica', async () => {
    const { url, database } = await prepareDatabase();
    const replica = await prepareDatabase();
    replica.proxy.setMode('refuse');
    const { code, report } = await doctor([], {
      DATABASE_URL: url,
      DATABASE_FAILOVER_HOSTS: `${database.host}:${database.port}`,
      DATABASE_REPLICA_URLS: replica.url,
    });
    expect(code).toBe(1);
    expect(report.servers.map(({ role, checks }) => `${role} ${checks[0]!.status}`)).toEqual([
      'candidate ok',
      'candidate ok',
      'replica fail',
    ]);
  });

  it.each([
    { poolMax: 10, instances: 8, status: 'ok', suggested: 10 },
    { poolMax: 10, instances: 10, status: 'warn', suggested: 8 },
    { poolMax: 101, instances: 1, status: 'fail', suggested: 80 },
    { poolMax: 1, instances: 90, status: 'warn', suggested: undefined },
  ])('rates $poolMax × $instances of 100 as $status', ({ poolMax, instances, ...expected }) => {
    const findings: any = { maxConnections: 100 };
    const { check, suggestedPoolMax } = checkCapacity(findings, poolMax, instances);
    expect({ status: check.status, suggested: suggestedPoolMax }).toEqual(expected);
  });

  it('warns of clear text to another machine', () => {
    expect(checkTls({ host: 'db.example', connectTimeout: 1 }, {} as any).status).toBe('warn');
  });
});

describe('doctor --load', () => {
  it('only reads, reports what it ran, and leaves no connection', async () => {
    const { url, database, proxy } = await prepareDatabase();
    await database.admin(`alter user ?@'%' with max_user_connections 8`, [database.user]);
    const { code, report, stderr } = await doctor([url, '--load', '--load-ms=50', '--pool-max=3']);

    const { steps, sufficientPoolSize } = report.load!;
    expect(code).toBe(0);
    expect(steps.map(({ poolSize }) => poolSize)).toEqual([1, 2, 3, 4]);
    expect([1, 2, 3, 4]).toContain(sufficientPoolSize);
    expect(steps.every((step) => step.queriesPerSecond > 0 && step.p99WaitMs > 0)).toBe(true);
    expect(stderr.split('\n')).toHaveLength(4);
    expect(stderr).toMatch(/^Load 1 of 4: a pool of 1 for 50 ms/);
    const sent = proxy.commands.flatMap((each) => (each.type === 'query' ? [each.sql] : []));
    expect(sent.filter((sql) => !/^(select|show|set session) /.test(sql))).toEqual([]);
    const counted = steps.reduce((sum, { queries }) => sum + queries, 0);
    expect(sent.filter((sql) => sql === 'select 1')).toHaveLength(counted + 9);
    await expect.poll(() => proxy.connections).toBe(0);
  });

  it('stops at the first error, and keeps what it had measured', async () => {
    const { url, proxy } = await prepareDatabase();
    let started = 0;
    const { code, stdout } = await run(['doctor', url, '--load', '--load-ms=20'], {}, () => {
      if (++started === 2) proxy.inject({ match: /^select 1/, when: 'before', fault: 'reset' });
    });
    expect([code, started]).toEqual([1, 2]);
    expect(stdout).toMatch(/p99 wait ms\n +1 +\d+ +[\d.]+ +[\d.]+\n +FAIL +The load stopped: /);
    await expect.poll(() => proxy.connections).toBe(0);
  });

  it('takes half of the free connections at most', () => {
    const sizes = (findings: any, poolMax = 10) => poolSizesFor(findings, poolMax);
    expect(sizes({ maxConnections: 100, openConnections: 80 })).toEqual([1, 2, 4, 8, 10]);
    expect(sizes({ maxConnections: 100, openConnections: 100 })).toEqual([1]);
    expect(sizes({}, 500)).toEqual([1, 2, 4, 8, 16, 32]);
  });
});

describe.runIf(canStartServers)('doctor, on a server with settings of its own', () => {
  let certificates: Certificates;
  let server: Server;
  let database: TestDatabase;

  beforeAll(async () => {
    certificates = await createCertificates(['127.0.0.1']);
    server = await startPrivateServer({ args: [...certificates.serverArgs, '--wait-timeout=100'] });
    database = await createTestDatabase(server);
  });
  afterAll(async () => {
    await database?.drop();
    await server?.stop();
    await certificates?.remove();
  });

  it('tells verified TLS from unverified, and from a certificate it does not trust', async () => {
    const { url } = database;
    expect((await doctor([`${url}?ssl-ca=${certificates.caPath}`])).check('tls')).toMatchObject({
      status: 'ok',
      message: expect.stringMatching(/^TLSv1\.\d, certificate and host name verified$/),
    });
    expect((await doctor([`${url}?ssl={"rejectUnauthorized":false}`])).check('tls')).toMatchObject({
      status: 'warn',
      message: expect.stringContaining('certificate not'),
    });
    expect((await doctor([`${url}?ssl-mode=VERIFY_IDENTITY`])).check('connection')).toMatchObject({
      diagnosis: 'tls',
      advice: expect.stringContaining('ssl.ca'),
    });
  });

  it('mentions TLS where the server refuses a login without it', async () => {
    await database.admin('set global require_secure_transport = 1');
    onTestFinished(() => database.admin('set global require_secure_transport = 0'));
    const { code, check } = await doctor([database.url]);
    expect(code).toBe(1);
    expect(check('connection')!.advice).toContain('TLS');
  });

  it('holds wait_timeout against the keepalive', async () => {
    expect((await doctor([database.url])).check('keepalive')).toMatchObject({
      status: 'warn',
      message: 'wait_timeout is 100 s; pool.keepaliveMs is 60000',
      advice: expect.stringContaining('every 50000 ms'),
    });
    const { check } = await doctor([database.url, '--keepalive-ms=50000']);
    expect(check('keepalive')!.status).toBe('ok');
  });

  it('warns of a primary that is read-only, and not of a replica', async () => {
    await database.admin('set global read_only = 1');
    onTestFinished(() => database.admin('set global read_only = 0'));
    const { url } = database;
    const { code, report } = await doctor([], { DATABASE_URL: url, DATABASE_REPLICA_URLS: url });
    const writes = report.servers.map(({ checks }) => checks.find(({ name }) => name === 'writes'));
    const message = 'the server is read-only';
    expect(code).toBe(0);
    expect(writes).toMatchObject([
      { status: 'warn', message },
      { status: 'ok', message },
    ]);
  });
});
