import { Controller, Get } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { sql } from 'kysely';
import {
  Database,
  DatabaseModule,
  type DatabaseOptions,
  getDatabaseToken,
} from 'nestjs-steady-mysql';
import request from 'supertest';
import { describe, expect, it, onTestFinished } from 'vitest';
import { getManagerToken } from '../../../lib/nest/injection/tokens.js';
import { currentContext, runInContext } from '../../../lib/transaction/state/context.js';
import { DEADLOCK, deferred, prepareDatabase, rejection, startApp } from '../../support/harness.js';

function recordLog(app: { useLogger(logger: any): void }) {
  const calls: unknown[][] = [];
  const lines: string[] = [];
  const at =
    (level: string) =>
    (...args: unknown[]) => {
      calls.push(args);
      lines.push(`${level} ${String(args[0])}`);
    };
  app.useLogger({ log: at('log'), warn: at('warn'), error: at('error') });
  onTestFinished(() => app.useLogger(false));
  return { calls, lines };
}

async function start(options: DatabaseOptions = {}) {
  const harness = await startApp({ ...options, logging: { slowQueryMs: 0, ...options.logging } });
  return { ...harness, ...recordLog(harness.app) };
}

function inRequest<Result>(handler: string, work: () => Result): Result {
  const scope: any = { handler, hasWritten: false };
  return runInContext({ ...currentContext(), request: scope }, work);
}

const slow = { logging: { slowQueryMs: 10 } };

describe('the log', () => {
  it('hears no per-statement event by default', async () => {
    const { url } = await prepareDatabase();
    const imports = [DatabaseModule.forRoot({ url })];
    const app = await Test.createTestingModule({ imports }).compile();
    const { events } = app.get(getManagerToken()).runtime;
    const types = ['query', 'acquire', 'unit-start', 'unit-end', 'slow-query'] as const;
    expect(types.filter((type) => events.wants(type))).toEqual(['slow-query']);
    await app.close();
  });

  it('has one line for an outage and one for its end, however many callers wait', async () => {
    const { proxy, value, pool, lines, database } = await start();
    proxy.setMode('refuse');
    proxy.resetAll();
    const callers = Array.from({ length: 20 }, () => value('select 1'));
    await expect.poll(() => pool.stats().connectFailures).toBeGreaterThan(2);
    proxy.heal();
    await Promise.all(callers);

    // A statement that was in flight cannot be stopped during the outage, which has its own line.
    expect(lines.filter((line) => !line.includes('could not be stopped'))).toEqual([
      expect.stringMatching(/^error The database is unavailable\. .*127\.0\.0\.1:\d+/),
      expect.stringMatching(/^log The database is back after \d+ ms\.$/),
    ]);
    expect(lines.join()).not.toContain(database.password);
  });

  it('has one line for a server that keeps refusing writes', async () => {
    const { proxy, write, lines, events } = await start();
    const message = 'The MySQL server is running with the --read-only option';
    const fault = { errno: 1290, sqlState: 'HY000', message };
    proxy.inject({ match: /^insert/, when: 'before', fault, times: 3 });
    await write('a');
    expect(events('failover').length).toBeGreaterThan(1);
    expect(lines).toEqual([expect.stringMatching(/^warn 127.0.0.1:\d+ no longer takes writes/)]);
  });

  it("has one line for each change of a replica's state", async () => {
    const { url, proxy } = await prepareDatabase();
    proxy.setMode('refuse');
    const app = await Test.createTestingModule({
      imports: [
        DatabaseModule.forRoot({
          url: (await prepareDatabase()).url,
          replicas: [{ url, maxLagMs: 0, checkIntervalMs: 50 }],
        }),
      ],
    }).compile();
    const { lines } = recordLog(app);
    await app.init();
    onTestFinished(() => app.close());
    await expect.poll(() => lines).toHaveLength(1);
    proxy.heal();
    await expect
      .poll(() => lines)
      .toEqual([
        expect.stringMatching(/^warn Replica "default.replica-1" at .* is down, and is skipped/),
        expect.stringMatching(/^log Replica "default.replica-1" at .* takes reads/),
      ]);
  });

  it('gives the id of a commit that was verified, and of one that could not be', async () => {
    const { uow, write, proxy, lines, events } = await start({
      transactions: { verifyCommit: true },
    });
    proxy.inject({ match: /^commit/, when: 'after', fault: 'reset' });
    await uow.run(() => write('a'));
    const { commitId } = events('commit-verified')[0]!;
    expect(lines).toEqual([`warn The answer to commit ${commitId} was lost; it was committed.`]);

    const denied = { errno: 1142, sqlState: '42000', message: 'denied' };
    const lost = proxy.inject({ match: /^commit/, when: 'after', fault: 'reset' });
    void lost.fired.then(() =>
      proxy.inject({ match: /commit/i, when: 'before', fault: denied, times: 99 }),
    );
    const error = await rejection(inRequest('Bank.pay', () => uow.run(() => write('b'))));
    expect(lines.at(-1)).toBe(
      `error A write of Bank.pay may or may not be committed. Ask UnitOfWork.commitOutcome('${error.commitId}').`,
    );
  });

  it('names the handler of a slow query, and none of its values', async () => {
    const { db, lines } = await start(slow);
    await inRequest('Bank.find', () => sql`select sleep(0.02), 'hush', ${'hush'}`.execute(db));
    expect(lines).toEqual([
      expect.stringMatching(
        /^warn Slow query \(\d+ ms\) in Bank.find: select sleep\(\?\), \?, \?$/,
      ),
    ]);
  });

  it('names the calling function outside a request, in a transaction or not', async () => {
    const { db, uow, lines } = await start(slow);
    async function nightlyJob() {
      await sql`select sleep(0.02)`.execute(db);
    }
    await nightlyJob();
    await uow.run(nightlyJob);
    const named = expect.stringMatching(/ in nightlyJob \(.*event-logger\.test\.ts:\d+:\d+\): sel/);
    expect(lines).toEqual([named, named]);
  });

  it('shows parameters on request, and keeps them and names on one line', async () => {
    const { db, lines } = await start({ logging: { slowQueryMs: 10, parameters: true } });
    const values = sql.join(['a\nb\u2028', 5n, Buffer.alloc(3)]);
    await sql`select sleep(0.02) as ${sql.id('x\r\n\u001b')}, ${values}`.execute(db);
    expect(lines[0]).toContain('`x\\u000d\\n\\u001b`, ?, ?, ? -- ["a\\nb\\u2028","5","<3 bytes>"]');
  });

  it('goes under the name of its database', async () => {
    const { url } = await prepareDatabase();
    const imports = [DatabaseModule.forRoot({ name: 'reports', url, ...slow })];
    const { app } = await startApp({}, { imports });
    const { calls } = recordLog(app);
    await sql`select sleep(0.02)`.execute(app.get<any>(getDatabaseToken('reports')));
    expect(calls).toEqual([[expect.stringContaining('Slow query'), 'Database(reports)']]);
  });

  it.each(['a unit of work', 'a transaction'])('names who holds %s too long', async (kind) => {
    const { db, uow, lines } = await start({ pool: { leakWarningMs: 20 } });
    const release = deferred();
    async function hoard(on = db) {
      await sql`select 1`.execute(on);
      await release.promise;
    }
    async function hoardExplicitly() {
      await db.transaction().execute((trx) => hoard(trx as any));
    }
    const holding = kind === 'a transaction' ? hoardExplicitly() : uow.run(() => hoard());
    await expect.poll(() => lines).toHaveLength(1);
    release.resolve();
    await holding;
    expect(lines[0]).toMatch(/^warn A connection .* by hoard\w* \(.*event-logger\.test\.ts/);
  });

  it("reports a failed afterCommit without the server's message, even wrapped", async () => {
    const { db, uow, write, lines, calls, database } = await start();
    await database.admin('create unique index once on note (text(100))');
    const again = () => sql`insert into note (text) values ('hush\n    at hush')`.execute(db);
    await uow.run(async () => {
      await write('hush\n    at hush');
      uow.afterCommit(again);
      uow.afterCommit(() =>
        again().catch((cause) => Promise.reject(new Error(cause.message, { cause }))),
      );
    });

    const failed = 'error An afterCommit hook failed; the transaction stays committed:';
    const cause = 'UniqueViolationError ER_DUP_ENTRY in: insert into note (text) values (?)';
    expect(lines).toEqual([`${failed} ${cause}`, `${failed} Error from ${cause}`]);
    expect(JSON.stringify(calls)).not.toContain('hush');
  });

  it("keeps an app's own error on one line, with its real frames", async () => {
    const { uow, lines, calls } = await start();
    await uow.run(() => {
      uow.afterCommit(function notify() {
        throw new Error('no mail\n    at forged');
      });
      uow.afterCommit(() => Promise.reject(undefined));
    });
    expect(lines[0]).toMatch(/: Error: no mail\\n {4}at forged$/);
    expect(calls[0]![1]).toMatch(/^Error\n {4}at notify /);
    expect(lines[1]).toMatch(/: a thrown value$/);
  });

  it('cannot break a query by throwing, and neither can a listener', async () => {
    const { app, pool, value, lines } = await start(slow);
    pool.on('query', () => Promise.reject(new Error('mine')));
    expect(await value('select 7')).toBe(7);
    await expect.poll(() => lines).toContain('error A listener failed: Error: mine');

    const fail = () => expect.unreachable();
    app.useLogger({ log: fail, warn: fail, error: fail });
    expect(await value('select 8 + sleep(0.02)')).toBe(8);
  });
});

describe('the N+1 warning', () => {
  const watching = { logging: { repeatedQueryThreshold: 3 } };

  it('comes once for each request and shape', async () => {
    const { value, lines } = await start(watching);
    const loop = async (times: number) => {
      for (let n = 1; n <= times; n++) await value(`select ${n} in (${Array(n).fill(1).join()})`);
    };
    await Promise.all([
      inRequest('Bank.list', () => loop(7)),
      inRequest('Bank.list', () => loop(3)),
      inRequest('Bank.few', () => loop(2)),
      inRequest('Bank.few', () => loop(2)),
      loop(5),
    ]);
    const line = 'warn Possible N+1: one request to Bank.list ran 3 times: select ? in (?)';
    expect(lines).toEqual([line, line]);
  });

  it('needs nothing but its option in an HTTP app', async () => {
    @Controller()
    class Accounts {
      constructor(private readonly db: Database<unknown>) {}

      @Get()
      async list() {
        for (const id of [1, 2, 3, 4]) await sql`select ${id}`.execute(this.db);
      }
    }
    const { url } = await prepareDatabase();
    const logging = { ...watching.logging, slowQueryMs: 0 };
    const imports = [DatabaseModule.forRoot({ url, logging })];
    const module = await Test.createTestingModule({ imports, controllers: [Accounts] }).compile();
    const app = module.createNestApplication({ logger: false });
    await app.listen(0, '127.0.0.1');
    onTestFinished(() => app.close());
    const { lines } = recordLog(app);

    await request(await app.getUrl())
      .get('/')
      .expect(200);

    expect(lines).toEqual([expect.stringContaining('to Accounts.list ran 3 times: select ?')]);
  });

  it('does not count what a retry runs again', async () => {
    const { uow, value, write, proxy, lines, events } = await start(watching);
    proxy.inject({ match: /^insert/, when: 'before', fault: DEADLOCK, times: 3 });
    await inRequest('Bank.pay', () => uow.run(() => value('select 1').then(() => write('a'))));
    expect(events('retry')).toHaveLength(3);
    expect(lines).toEqual([]);
  });
});
