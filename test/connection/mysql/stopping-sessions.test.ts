import {
  DatabaseHealthIndicator,
  OutcomeUnknownError,
  PoolTimeoutError,
  QueryTimeoutError,
  withQueryOptions,
} from 'nestjs-steady-mysql';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import {
  canStartServers,
  flavour,
  type Server,
  startPrivateServer,
} from '../../support/database.js';
import { FaultProxy } from '../../support/fault-proxy.js';
import {
  type Harness,
  lockAccount,
  prepareDatabase,
  rejection,
  runningStatements,
  startApp,
} from '../../support/harness.js';

const briefly = <Result>(work: () => Result) => withQueryOptions({ timeoutMs: 300 }, work);
const always = { when: 'before', times: Infinity } as const;
const TABLE_FULL = { errno: 1114, sqlState: 'HY000', message: 'The table is full' };
const NOT_OWNER = { errno: 1095, sqlState: 'HY000', message: 'You are not owner of thread' };
const warnings = ({ events }: Harness) =>
  events('warning').flatMap(({ code, message }) => (code === 'session-not-stopped' ? message : []));

describe('a write that times out is stopped', () => {
  async function expectStopped(app: Harness, database = app.database) {
    const lock = await lockAccount(database, 1);
    const update = () => app.value(`update ${database.name}.account set cents = 0 where id = 1`);
    await expect(briefly(update)).rejects.toThrow(QueryTimeoutError);
    expect([await runningStatements(database), warnings(app)]).toEqual([[], []]);
    await lock.release();
  }

  it.each(['another user', 'another password', 'an error'])(
    'after credentials began to give %s',
    async (change) => {
      const [{ database }, other] = [await prepareDatabase(), await prepareDatabase()];
      let login: { user: string; password: string } | undefined = database;
      const credentials = async () => login ?? Promise.reject(new Error('The store is down'));
      const app = await startApp({
        connection: { credentials, database: 'information_schema' },
        pool: { max: 1 },
      });
      if (change === 'another password') {
        login = { user: database.user, password: 'changed' };
        await database.admin("alter user ?@'%' identified by 'changed'", [database.user]);
      } else {
        login = change === 'another user' ? other.database : undefined;
      }
      await expectStopped(app, database);
    },
  );

  it.each([false, true])('on a full disk, which was full at login: %s', async (wasFull) => {
    const app = await startApp({ lazyConnect: true, pool: { min: 0, max: 1 } });
    if (!wasFull) await app.warm(1);
    app.proxy.inject({ ...always, match: /information_schema\.processlist/, fault: TABLE_FULL });
    await expectStopped(app);
  });
});

describe('a KILL that cannot be sent is warned of once', () => {
  it.each<[string, (app: Harness) => unknown]>([
    [
      'refused the KILL',
      ({ proxy }) => proxy.inject({ ...always, match: /^kill/, fault: NOT_OWNER }),
    ],
    [
      'QueryError',
      ({ proxy }) => proxy.inject({ ...always, match: /processlist/, fault: TABLE_FULL }),
    ],
    ['Cannot connect', ({ proxy }) => proxy.setMode('refuse')],
  ])('with "%s", and sent when it can be', async (reason, obstruct) => {
    const app = await startApp();
    await app.warm(2);
    obstruct(app);
    const sleep = () => rejection(briefly(() => app.value('select 1 from account for update')));
    await lockAccount(app.database, 1);
    await Promise.all([sleep(), sleep()]);
    await expect.poll(() => warnings(app)).toEqual([expect.stringContaining(reason)]);
    app.proxy.heal();
    await expect.poll(() => runningStatements(app.database)).toEqual([]);
    expect(warnings(app)).toHaveLength(1);
  });

  it('where the session cannot be identified', async () => {
    const app = await startApp({ lazyConnect: true, pool: { min: 0 } });
    app.proxy.inject({ ...always, match: /uuid_short/, fault: TABLE_FULL });
    await expect(briefly(() => app.value('select sleep(60)'))).rejects.toThrow(QueryTimeoutError);
    expect(warnings(app)).toEqual([expect.stringContaining('cannot be identified')]);
  });

  it('where shutdown comes first', async () => {
    const app = await startApp();
    app.proxy.inject({ match: /^kill/, when: 'before', fault: 'hold' });
    await rejection(briefly(() => app.value('select sleep(60)')));
    await app.app.close();
    expect(warnings(app)).toEqual([expect.stringContaining('shut down')]);
  });
});

describe('a session that outlives its connection', () => {
  it('takes a place in the pool until it has ended', async () => {
    const app = await startApp({ pool: { max: 1, acquireTimeoutMs: 1_000 } });
    const { proxy, value, pool } = app;
    const refusal = proxy.inject({ ...always, match: /^kill/, fault: NOT_OWNER });
    proxy.inject({ match: /'lost'/, when: 'before', fault: 'silence' });
    await rejection(briefly(() => value("select 'lost'")));

    const error = await rejection(value('select 1'));
    expect(error).toBeInstanceOf(PoolTimeoutError);
    expect([error.message, pool.stats().opened]).toEqual([
      expect.stringContaining('count against pool.max'),
      1,
    ]);
    refusal.release();
    await expect.poll(() => value('select 1').catch(() => 0)).toBe(1);
  });

  it('takes none on a former primary that has gone silent', async () => {
    const { database, proxy, url } = await prepareDatabase();
    const next = await FaultProxy.start(database);
    onTestFinished(() => next.close());
    const { value } = await startApp({
      url,
      failoverHosts: [`127.0.0.1:${next.port}`],
      connection: { connectTimeout: 600_000 },
      pool: { max: 1, acquireTimeoutMs: 20_000, validateAfterIdleMs: 600_000 },
    });
    proxy.setMode('silent');
    proxy.silenceAll();
    await expect(briefly(() => value('select 1'))).rejects.toThrow(QueryTimeoutError);
    expect(await value('select 1')).toBe(1);
  });
});

const hasGroupCommitDelay = canStartServers && flavour === 'mysql';

describe.runIf(hasGroupCommitDelay)('while COMMITs stall in the binary log', () => {
  let server: Server;
  beforeAll(async () => {
    server = await startPrivateServer({ args: ['--log-bin=binlog', '--server-id=1'] });
  });
  afterAll(() => server.stop());

  it('the sessions stay within pool.max, and only the check for writes is down', async () => {
    const app = await startApp({ queryTimeoutMs: 250, pool: { max: 3 } }, { server });
    const { uow, write, database, proxy } = app;
    const health = app.app.get(DatabaseHealthIndicator);
    const ping = async (writable: boolean) =>
      (await health.pingCheck('db', { writable, timeout: 10_000 })).db;
    await database.admin('set global binlog_group_commit_sync_delay = 1000000');

    let isStalling = true;
    let unknown = 0;
    const callers = Array.from({ length: 8 }, async () => {
      for (let calls = 0; isStalling && calls < 100; calls++) {
        const error = await uow.run(() => write('a')).catch((reason) => reason);
        if (error instanceof OutcomeUnknownError) unknown++;
      }
    });
    let most = 0;
    const countCommits = async () => {
      const running = await runningStatements(database);
      most = Math.max(most, running.filter((text) => text === 'commit').length);
      return unknown;
    };
    await expect.poll(countCommits, { timeout: 30_000 }).toBeGreaterThanOrEqual(9);
    expect(most).toBe(3);
    await expect.poll(() => ping(true)).toMatchObject({ status: 'down', reason: 'timeout' });
    expect(await ping(false)).toMatchObject({ status: 'up' });
    expect(warnings(app)).toEqual([expect.stringContaining('has not finished its COMMIT')]);
    expect(proxy.commands.some(({ sql }) => sql?.startsWith('kill connection'))).toBe(true);

    isStalling = false;
    await database.admin('set global binlog_group_commit_sync_delay = 0');
    await Promise.all(callers);
    await expect.poll(() => ping(true)).toMatchObject({ status: 'up' });
  });
});
