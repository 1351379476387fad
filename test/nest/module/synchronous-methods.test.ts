import { runInThisContext } from 'node:vm';
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { drizzle } from 'drizzle-orm/mysql2';
import { eq } from 'drizzle-orm';
import { int, mysqlTable } from 'drizzle-orm/mysql-core';
import {
  Database,
  Propagation,
  PropagationError,
  TransactionAbortedError,
  Transactional,
  type TransactionalOptions,
  UnitOfWork,
} from 'nestjs-steady-mysql';
import { mysql2Pool } from 'nestjs-steady-mysql/mysql2';
import { of, Subject } from 'rxjs';
import ts from 'typescript';
import { describe, expect, it } from 'vitest';
import { DEADLOCK, deferred, rejection, type Schema, startApp } from '../../support/harness.js';

function serviceWith(options: TransactionalOptions) {
  @Injectable()
  @Transactional(options)
  class Service {
    readonly label: string;
    runs = 0;
    constructor(
      readonly db: Database<Schema>,
      readonly uow: UnitOfWork,
    ) {
      this.label = this.describe('made');
    }
    describe(value: unknown) {
      return `<${String(value)}>`;
    }
    parse(text: string) {
      return JSON.parse(text);
    }
    isInside() {
      return this.uow.isActive;
    }
    cancel() {
      this.uow.setRollbackOnly();
    }
    later(work: () => void) {
      return setImmediate(work);
    }
    start(work: Promise<unknown>[], text: string) {
      return work.push(this.writeBoth(text));
    }
    async writeBoth(text: string) {
      await this.db.insertInto('note').values({ text }).execute();
      await this.db.insertInto('note').values({ text }).execute();
    }
    notAsync(text: string, last: () => unknown = () => text) {
      this.runs++;
      return this.db.insertInto('note').values({ text }).execute().then(last);
    }
    delegate<Result>(work: () => Result) {
      return work();
    }
    async *pages() {
      yield* this.db.selectFrom('note').select('text').stream();
    }
    returnsNothing(work: () => unknown) {
      work();
    }
    async logsFailure(log: string[]) {
      try {
        await this.writeBoth('logged');
      } catch (error) {
        log.push(this.describe((error as Error).name));
        throw error;
      }
    }
  }
  return Service;
}

async function start(options: TransactionalOptions = {}) {
  const Service = serviceWith(options);
  const harness = await startApp({}, { providers: [Service] });
  return { ...harness, Service, service: harness.app.get(Service) };
}

function expectSynchronous(service: InstanceType<ReturnType<typeof serviceWith>>) {
  expect(service.describe(1)).toBe('<1>');
  expect(() => service.parse('{')).toThrow(SyntaxError);
}

describe('a synchronous method of a transactional class', () => {
  it('answers at once where no transaction can be entered', async () => {
    const { app, db, uow, proxy, service, Service } = await start();
    const log: string[] = [];
    proxy.inject({ match: /'logged'/, when: 'before', fault: DEADLOCK });
    await service.logsFailure(log);
    expect([log, service.label]).toEqual([['<DeadlockError>'], '<made>']);

    const ended = deferred();
    let late!: Promise<void>;
    await uow.run(() => void (late = ended.promise.then(() => expectSynchronous(service))));
    ended.resolve();
    await late;
    expectSynchronous(new Service(db, uow));
    await app.close();
    expectSynchronous(service);
  });

  it.each<TransactionalOptions>([
    {},
    { propagation: Propagation.Mandatory },
    { propagation: Propagation.Never },
    { propagation: Propagation.RequiresNew },
    { isolationLevel: 'serializable' },
    { idempotencyKey: 'fixed' },
    { idempotencyKey: (order: any) => order.header.key },
  ])('starts no transaction under %o', async (options) => {
    const { service, uow, events } = await start(options);
    expectSynchronous(service);
    expect(events('unit-start')).toEqual([]);
    await uow.run(() => {
      expectSynchronous(service);
    });
    expect(events('unit-start')).toHaveLength(1);
  });

  it.each<TransactionalOptions>([
    {},
    { propagation: Propagation.Mandatory },
    { propagation: Propagation.Never },
    { idempotencyKey: 'fixed' },
    { idempotencyKey: (order: any) => order.header.key },
  ])("can see and mark its caller's transaction under %o", async (options) => {
    const { service, uow, write, stored } = await start(options);
    const owner = uow.run(async () => {
      await write('undone');
      expect(service.isInside()).toBe(true);
      service.cancel();
    });
    await owner;
    expect(await stored()).toEqual([]);
  });

  it("leaves the work that it starts in its caller's context", async () => {
    const { service, uow, write, stored } = await start();
    const written = deferred<unknown>();
    service.later(() => written.resolve(write('timer')));
    await written.promise;
    const work: Promise<unknown>[] = [];
    expect(service.start(work, 'job')).toBe(1);
    await work[0];

    await uow.run(async () => {
      await new Promise((resolve) => service.later(() => resolve(write('undone'))));
      uow.setRollbackOnly();
    });
    expect(await stored()).toEqual(['timer', 'job', 'job']);
  });
});

const refuse = (): never => {
  throw new RangeError('no');
};

describe('a method of a transactional class that throws before it returns', () => {
  it('commits nothing that it started, and leaves no unhandled rejection', async () => {
    const { service, uow, write, stored, pool } = await start();
    const inserts: Record<string, (text: string) => Promise<unknown>> = {
      'a statement': write,
      'an async method': (text) => service.writeBoth(text),
      'a method that is not async': (text) => service.notAsync(text),
      'a statement after an await': (text) => Promise.resolve(text).then(write),
    };
    for (const [name, insert] of Object.entries(inserts)) {
      const started: Promise<unknown>[] = [];
      const addAll = () =>
        service.delegate(() =>
          ['a', 'b', ''].map((line) => started.push(insert(line || refuse()))),
        );
      expect(addAll, name).toThrow(RangeError);
      await Promise.all(started.splice(0));

      const owner = uow.run(async () => {
        expect(addAll).toThrow(RangeError);
        await Promise.all(started);
      });
      await expect(owner, name).rejects.toThrow(TransactionAbortedError);
    }
    await expect.poll(() => pool.stats().inUse).toBe(0);
    expect(await stored()).toEqual([]);
  });

  it('refuses the work that it started for later', async () => {
    const { service, write, stored } = await start();
    let late!: Promise<unknown>;
    expect(() =>
      service.delegate(() => {
        late = nextTurn()
          .then(() => nextTurn())
          .then(() => write('late'));
        refuse();
      }),
    ).toThrow(RangeError);
    await expect(late).rejects.toThrow(/not sent/);
    expect(await stored()).toEqual([]);
  });

  it('does not mark the transaction of a caller who catches that, if it wrote nothing', async () => {
    const { service, uow, write, value, stored } = await start();
    await uow.run(async () => {
      expect(() => service.delegate(() => (value('select 1'), refuse()))).toThrow(RangeError);
      await write('kept');
    });
    expect(await stored()).toEqual(['kept']);
  });
});

describe('a method of a transactional class that returns a plain value', () => {
  it.each(['delegate', 'returnsNothing'] as const)(
    'commits the statements that it started together (%s)',
    async (method) => {
      const { service, write, add, stored, events } = await start();
      service[method](() => void write('a').then(() => write('b')));
      await expect.poll(() => events('unit-end').length).toBe(1);
      service[method](() => void Promise.allSettled([write('c'), add(1, 2 ** 40)]));
      await expect.poll(() => events('unit-end').length).toBe(2);
      expect(await stored()).toEqual(['a', 'b']);
      expect(events('background-error')).toMatchObject([{ task: 'transaction' }]);
    },
  );

  it('leaves its timers to its caller, also after it has used its transaction', async () => {
    const { service, write, stored, events } = await start();
    const later = deferred();
    const [timer] = service.delegate(() => [later.promise.then(() => write('timer')), write('a')]);
    await expect.poll(() => events('unit-end').length).toBe(1);
    later.resolve();
    await timer;
    expect(await stored()).toEqual(['a', 'timer']);
  });

  const account = mysqlTable('account', { id: int(), cents: int() });

  it('hands back a builder that has not run', async () => {
    const { service, db, uow, value } = await start();
    const orm = drizzle(mysql2Pool(db));
    const emptying = () => service.delegate(() => orm.update(account).set({ cents: 0 }));
    await emptying().where(eq(account.id, 1));
    await uow.run(() => emptying().where(eq(account.id, 2)));
    expect(await value('select count(*) from account where cents = 0')).toBe(2);
  });

  it.each<[TransactionalOptions, string, 'inside' | 'outside']>([
    [{ propagation: Propagation.RequiresNew }, 'propagation', 'inside'],
    [{ propagation: Propagation.NotSupported }, 'propagation', 'inside'],
    [{ propagation: Propagation.Nested }, 'propagation', 'inside'],
    [{ propagation: Propagation.Never }, 'propagation', 'inside'],
    [{ propagation: Propagation.Mandatory }, 'propagation', 'outside'],
    [{ readOnly: true }, 'readOnly', 'inside'],
    [{ readOnly: true }, 'readOnly', 'outside'],
    [{ idempotencyKey: 'fixed' }, 'idempotencyKey', 'outside'],
  ])('refuses a builder that would lose %o', async (options, lost, where) => {
    const { service, db, uow, value } = await start(options);
    const builder = drizzle(mysql2Pool(db)).update(account).set({ cents: 0 });
    const check = () =>
      expect(() => service.delegate(() => builder)).toThrow(
        new RegExp(`Service.delegate .* without the ${lost} .* async`),
      );
    await (where === 'inside' ? uow.run(check) : check());
    expect(await value('select count(*) from account where cents = 0')).toBe(0);
  });

  it('hands a builder to a caller that is read-only already', async () => {
    const { service, db, uow } = await start({ readOnly: true });
    const all = () => service.delegate(() => drizzle(mysql2Pool(db)).select().from(account));
    expect(await uow.run(all, { readOnly: true })).toHaveLength(5);
  });

  it('hands an async generator to a caller that has a transaction', async () => {
    const { service, uow, write } = await start();
    const texts: string[] = [];
    await uow.run(async () => {
      await write('uncommitted');
      for await (const { text } of service.pages()) texts.push(text);
    });
    expect(texts).toEqual(['uncommitted']);
    expect(() => service.pages()).toThrow(/async generator/);
  });

  it('refuses an Observable only where its work would have no transaction', async () => {
    const { service, uow } = await start();
    const [cold, hot] = [of(1), new Subject()];
    expect(() => service.delegate(() => cold)).toThrow(/Observable/);
    expect(service.delegate(() => hot)).toBe(hot);
    await uow.run(() => expect(service.delegate(() => cold)).toBe(cold));
  });
});

const fail = () => Promise.reject(new Error('no'));

describe('a method that returns a promise without being async', () => {
  it('is all or nothing, and is retried, whenever its first statement comes', async () => {
    const { service, write, stored, proxy, events } = await start();
    const failing = [
      () => service.notAsync('at once', fail),
      () => service.delegate(() => Promise.resolve('later').then(write).then(fail)),
      () => service.delegate(() => service.writeBoth('inner').then(fail)),
      () => service.delegate(() => service.delegate(() => service.writeBoth('deep')).then(fail)),
      () =>
        service.delegate(() =>
          Promise.all([service.notAsync('one'), service.writeBoth('two')]).then(fail),
        ),
    ];
    for (const call of failing) await expect(call()).rejects.toThrow('no');
    expect([await stored(), events('unit-start').length]).toEqual([[], failing.length]);

    proxy.inject({ match: /'second'/, when: 'before', fault: DEADLOCK });
    await service.delegate(() => Promise.all([service.notAsync('first'), write('second')]));
    expect(await stored()).toEqual(['first', 'second']);
  });

  it('leaves a rejection that nobody handles to Node', async () => {
    const { service } = await start();
    const listeners = process.listeners('unhandledRejection');
    process.removeAllListeners('unhandledRejection');
    try {
      void service.delegate(fail);
      const [reason] = await once(process, 'unhandledRejection');
      expect(reason).toHaveProperty('message', 'no');
    } finally {
      for (const listener of listeners) process.on('unhandledRejection', listener);
    }
  });

  it('writes nothing where its transaction is refused', async () => {
    const { service, write, stored, uow } = await start({ propagation: Propagation.Mandatory });
    const started: Promise<unknown>[] = [];
    const track = (work: Promise<unknown>) => (started.push(work), work);
    for (const work of [
      () => write('at once'),
      () => Promise.resolve('later').then(write),
      () => uow.run(() => write('inner')),
    ]) {
      const error = await rejection(service.delegate(() => track(work())));
      expect([error.constructor, error.message]).toEqual([
        PropagationError,
        expect.stringContaining('Mandatory'),
      ]);
    }
    await Promise.allSettled(started);
    expect(await stored()).toEqual([]);
  });

  it('keeps to an idempotency key', async () => {
    const { service, write, stored } = await start({
      idempotencyKey: (first: unknown) => typeof first,
      idempotencyFingerprint: () => 'any',
    });
    expect([await service.notAsync('a'), await service.notAsync('b')]).toEqual(['a', 'a']);
    for (const text of ['c', 'd']) await service.delegate(() => write(text).then(() => text));
    expect(await stored()).toEqual(['a', 'c']);
  });

  it.each(['inside', 'outside'])(
    'runs its hooks once under a key, %s a transaction',
    async (where) => {
      const { service, uow, write, stored } = await start({
        idempotencyKey: 'fixed',
        idempotencyFingerprint: () => 'any',
      });
      let hooks = 0;
      const pay = () =>
        service.delegate(() => (uow.afterCommit(() => hooks++), write('a').then(() => 'paid')));
      const call = () => (where === 'inside' ? uow.run(pay) : pay());
      expect([await call(), await call(), hooks, await stored()]).toEqual([
        'paid',
        'paid',
        1,
        ['a'],
      ]);
    },
  );
});

it('takes an async method that was compiled to a generator for async', async () => {
  const { outputText } = ts.transpileModule(
    `class Old {
      async pay(write, fail) { await write('compiled'); await fail(); }
      async withDefault(write, fail, options = {}) { await write('compiled'); await fail(); }
      helper(list) { return list.map(async () => {}).length; }
    }`,
    { compilerOptions: { target: ts.ScriptTarget.ES2016 } },
  );
  const Old = runInThisContext(`(() => { ${outputText}; return Old; })()`);
  Transactional()(Old);
  const { app, write, stored } = await startApp({}, { providers: [Old] });
  const old = app.get(Old);
  await expect(old.pay(write, fail)).rejects.toThrow('no');
  await expect(old.withDefault(write, fail)).rejects.toThrow('no');
  expect([old.helper([1]), await stored()]).toEqual([1, []]);
});
