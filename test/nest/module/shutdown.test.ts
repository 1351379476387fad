import { createHook } from 'node:async_hooks';
import { Global, Injectable, Module } from '@nestjs/common';
import { Database, OutcomeUnknownError, PoolClosedError, Propagation } from 'nestjs-steady-mysql';
import { expect, it, onTestFinished } from 'vitest';
import {
  DEADLOCK,
  deferred,
  rejection,
  runningStatements,
  type Schema,
  startApp,
  untilRunning,
} from '../../support/harness.js';

const patient = { shutdownTimeoutMs: 50_000 };

it('lets running transactions finish, retries and hooks included, and refuses new work', async () => {
  const { app, uow, write, value, stored, proxy } = await startApp(patient);
  const proceed = deferred();
  proxy.inject({ match: /'work'/, when: 'before', fault: DEADLOCK });
  const running = uow.run(async () => {
    await proceed.promise;
    await write('work');
    await uow.run(() => write('independent'), { propagation: Propagation.RequiresNew });
    uow.afterCommit(() => write('hook'));
  });

  const closing = app.close();
  await expect
    .poll(() => value('select 1').catch((error) => error))
    .toBeInstanceOf(PoolClosedError);
  await expect(uow.run(() => {})).rejects.toThrow(PoolClosedError);
  proceed.resolve();
  await closing;

  expect(await stored()).toEqual(['work', 'independent', 'hook']);
  await running;
  await expect(write('late')).rejects.toThrow(PoolClosedError);
  await expect.poll(() => proxy.connections).toBe(0);
});

it("is open for other providers' hooks, even those of a global module imported before it", async () => {
  @Injectable()
  class Audit {
    constructor(readonly db: Database<Schema>) {}
    note = (text: string) => this.db.insertInto('note').values({ text }).execute();
    onModuleInit = () => this.note('init');
    onModuleDestroy = () => this.note('destroy');
    beforeApplicationShutdown = () => this.note('before');
    onApplicationShutdown = () => this.note('shutdown');
  }
  @Global()
  @Module({ providers: [Audit] })
  class AuditModule {}

  const { app, stored } = await startApp({}, { imports: [AuditModule] });
  await app.close();
  expect(await stored()).toEqual(['init', 'destroy', 'before', 'shutdown']);
});

it('cuts off what is left at the deadline, on the server too, and tells each caller the truth', async () => {
  const { app, uow, write, value, stored, proxy, database, pool } = await startApp({
    shutdownTimeoutMs: 100,
    retry: { initialDelayMs: 600_000 },
  });
  const lostCommit = proxy.inject({ match: /^commit/, when: 'after', fault: 'silence' });
  const committing = rejection(uow.run(() => write('committing')));
  await lostCommit.fired;
  const deadlocks = proxy.inject({
    match: /'backing off'/,
    when: 'before',
    fault: DEADLOCK,
    times: 2,
  });
  const others = [
    uow.run(() => write('hanging').then(() => new Promise(() => {}))),
    uow.run(() => write('sleeping').then(() => value('select sleep(60)'))),
    uow.run(() => write('backing off')),
    write('backing off'),
    value('select sleep(61)'),
  ].map(rejection);
  await Promise.all([
    untilRunning(database, /60/),
    untilRunning(database, /61/),
    expect.poll(() => deadlocks.count).toBe(2),
  ]);

  await app.close();

  expect(await committing).toBeInstanceOf(OutcomeUnknownError);
  expect((await Promise.all(others)).map((error) => error.name)).toEqual(
    Array(5).fill('PoolClosedError'),
  );
  expect([await stored(), pool.stats().total]).toEqual([['committing'], 0]);
  await expect.poll(() => runningStatements(database)).toEqual([]);
});

it('leaves no timer or socket that would keep the process alive, even behind a silent connection', async () => {
  const handles = new Map<number, { hasRef(): boolean }>();
  const hook = createHook({
    init: (id, type, _trigger, resource) => {
      const isOurs = () =>
        /\/lib\/(?!internal)/.test(new Error().stack!.replaceAll(/.*node_modules.*/g, ''));
      if (['Timeout', 'TCPWRAP'].includes(type) && isOurs()) handles.set(id, resource as never);
    },
    destroy: (id) => handles.delete(id),
  });
  const depth = Error.stackTraceLimit;
  Error.stackTraceLimit = 30;
  hook.enable();
  onTestFinished(() => {
    hook.disable();
    Error.stackTraceLimit = depth;
  });
  const holding = () => [...handles.values()].filter((handle) => handle.hasRef()).length;

  const { app, uow, write, value, warm, proxy, pool } = await startApp({
    shutdownTimeoutMs: 100,
    pool: { max: 4, acquireTimeoutMs: 600_000, validationTimeoutMs: 600_000 },
    connection: { connectTimeout: 600_000 },
    transactions: { verifyCommit: true },
  });
  await uow.run(() => write('a'));
  await warm(3);
  proxy.setMode('silent');
  proxy.silenceAll();
  const stuck = Array.from({ length: 6 }, (_, index) =>
    rejection(index % 2 ? value('select 1') : uow.run(() => write('b'))),
  );
  await expect.poll(() => pool.stats().total).toBe(4);
  expect(holding()).toBeGreaterThanOrEqual(4);

  await app.close();
  await Promise.all(stuck);
  await expect.poll(holding).toBe(0);
});
