import { runInThisContext } from 'node:vm';
import { Injectable } from '@nestjs/common';
import {
  Database,
  Propagation,
  PropagationError,
  Transactional,
  type TransactionalOptions,
  UnitOfWork,
} from 'nestjs-steady-mysql';
import ts from 'typescript';
import { describe, expect, it } from 'vitest';
import { kindOfMethod } from '../../../lib/nest/module/method-kind.js';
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
    delegate(work: () => Promise<unknown>) {
      return work();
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
    expect([service.isInside(), events('unit-start')]).toEqual([false, []]);
    await uow.run(() => {
      expectSynchronous(service);
      expect(service.isInside()).toBe(true);
      service.cancel();
    });
    expect(events('unit-end').map(({ outcome }) => outcome)).toEqual(['rolled-back']);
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
    expect([service.runs, await stored()]).toEqual([1, ['a', 'c']]);
  });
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
  expect(kindOfMethod(Old.prototype.pay)).toBe('async');
  Transactional()(Old);
  const { app, write, stored } = await startApp({}, { providers: [Old] });
  const old = app.get(Old);
  await expect(old.pay(write, fail)).rejects.toThrow('no');
  await expect(old.withDefault(write, fail)).rejects.toThrow('no');
  expect([old.helper([1]), await stored()]).toEqual([1, []]);
});
