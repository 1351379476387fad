import { Controller, Get, Injectable, Scope, SetMetadata } from '@nestjs/common';
import {
  Database,
  DatabaseConfigError,
  IdempotencyConflictError,
  Propagation,
  Transactional,
  UnitOfWork,
} from 'nestjs-steady-mysql';
import { of } from 'rxjs';
import { describe, expect, it } from 'vitest';
import { DEADLOCK, type Schema, startApp } from '../../support/harness.js';

@Injectable()
class Base {
  constructor(
    readonly db: Database<Schema>,
    readonly uow: UnitOfWork,
  ) {}

  @Transactional()
  async write(text: string, fails = false) {
    await this.db.insertInto('note').values({ text }).execute();
    if (fails) throw new Error('no');
    return text;
  }

  async inherited() {
    return this.uow.isActive;
  }
}

it.each([Scope.DEFAULT, Scope.REQUEST, Scope.TRANSIENT])(
  'commits, rolls back and repeats an inherited method in scope %i',
  async (scope) => {
    @Injectable({ scope })
    class Child extends Base {}
    const { app, stored, proxy } = await startApp({}, { providers: [Child] });
    const child = await app.resolve(Child);
    proxy.inject({ match: /'kept'/, when: 'before', fault: DEADLOCK });

    expect(await child.write('kept')).toBe('kept');
    await expect(child.write('undone', true)).rejects.toThrow('no');
    expect(await stored()).toEqual(['kept']);
  },
);

it("keeps the method's name, arity and metadata in any order", () => {
  @Controller()
  class Routes {
    @Transactional()
    @Get('above')
    @SetMetadata('role', 'admin')
    async above(_id: string) {}

    @Get('below')
    @Transactional()
    async below() {}
  }
  const { above, below } = Object.getOwnPropertyDescriptors(Routes.prototype);
  expect([above.value!.name, above.value!.length, below.value!.name]).toEqual([
    'above',
    1,
    'below',
  ]);
  expect([
    Reflect.getMetadata('path', above.value!),
    Reflect.getMetadata('role', above.value!),
    Reflect.getMetadata('path', below.value!),
  ]).toEqual(['above', 'admin', 'below']);
});

describe('on a class', () => {
  @Injectable()
  @Transactional()
  class Whole extends Base {
    activeAtInit?: boolean;
    async onModuleInit() {
      this.activeAtInit = this.uow.isActive;
    }
    notAsync(text: string) {
      return this.db
        .insertInto('note')
        .values({ text })
        .execute()
        .then(() => this.uow.isActive);
    }
    @Transactional({ propagation: Propagation.NotSupported })
    async overridden() {
      return this.uow.isActive;
    }
    half(value: number) {
      if (value % 2) throw new RangeError('odd');
      return value / 2;
    }
    async catchesHelper() {
      expect(() => this.half(1)).toThrow(RangeError);
      return this.write('after');
    }
    observable() {
      return of(1);
    }
  }

  it('covers every method that returns a promise, but not hooks or those with options of their own', async () => {
    const { app, proxy, stored } = await startApp({}, { providers: [Whole, Base] });
    const whole = app.get(Whole);
    proxy.inject({ match: /'a'/, when: 'before', fault: DEADLOCK });
    expect([
      await whole.notAsync('a'),
      await whole.inherited(),
      await whole.overridden(),
      whole.activeAtInit,
    ]).toEqual([true, true, false, false]);
    expect([await app.get(Base).inherited(), await stored()]).toEqual([false, ['a']]);
  });

  it('leaves synchronous helpers synchronous', async () => {
    const whole = (await startApp({}, { providers: [Whole] })).app.get(Whole);
    expect(whole.half(4)).toBe(2);
    expect(await whole.catchesHelper()).toBe('after');
    expect(() => whole.observable()).toThrow(/Observable/);
  });
});

it('takes the idempotency key from the arguments, which are also its fingerprint', async () => {
  @Injectable()
  class Payments {
    runs = 0;
    @Transactional({ idempotencyKey: (key?: string) => key })
    async pay(_key: string | undefined, _cents: number) {
      return ++this.runs;
    }
    @Transactional({ idempotencyKey: (key: string) => key, idempotencyFingerprint: () => 'any' })
    async loosely(_key: string, _requestedAt: number) {
      return ++this.runs;
    }
  }
  const payments = (await startApp({}, { providers: [Payments] })).app.get(Payments);
  expect([
    await payments.pay('a', 5),
    await payments.pay('a', 5),
    await payments.pay(undefined, 5),
    await payments.pay(undefined, 5),
  ]).toEqual([1, 1, 2, 3]);
  await expect(payments.pay('a', 6)).rejects.toThrow(IdempotencyConflictError);
  expect([await payments.loosely('b', 1), await payments.loosely('b', 2)]).toEqual([4, 4]);
});

it('refuses what it cannot make transactional, with the reason', async () => {
  @Injectable()
  class Streams {
    @Transactional()
    watch() {
      return of(1);
    }
  }
  const { app } = await startApp({}, { providers: [Streams] });
  await expect(app.get(Streams).watch()).rejects.toThrow(/Observable.*lastValueFrom/);
  expect(() => Transactional({ isolation: 'serializable' } as never)).toThrow(/isolationLevel/);
  expect(() => {
    class Static {
      @Transactional()
      static async run() {}
    }
    return Static;
  }).toThrow(DatabaseConfigError);
});
