import { EventEmitter } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { Transactional } from 'nestjs-steady-mysql';
import { mysql2Driver } from 'nestjs-steady-mysql/mysql2';
import { expect, it } from 'vitest';
import { DEADLOCK, deferred, rejection, startApp } from '../../support/harness.js';

@Injectable()
class Methods {
  @Transactional()
  async run(_argument: unknown, work: () => unknown) {
    await work();
  }
}

@Injectable()
@Transactional()
class NotAsync {
  run(_argument: unknown, work: () => Promise<unknown>) {
    return work();
  }
}

const EMITTER = new EventEmitter();

class Entity {
  cents = 100;
  format = String;
  file = { source: EMITTER, toJSON: String };
}

async function start() {
  const harness = await startApp(
    { retry: { initialDelayMs: 1 } },
    { providers: [Methods, NotAsync] },
  );
  mysql2Driver(harness.db);
  harness.proxy.inject({ match: /^select 'deadlock'/, when: 'before', fault: DEADLOCK });
  const deadlockOnce = () => harness.value("select 'deadlock'");
  return { ...harness, methods: harness.app.get(Methods), deadlockOnce };
}

it.each([Methods, NotAsync])('undoes what the attempt changed, in place: $name', async (type) => {
  class Decimal {
    format = String;
    toJSON() {}
  }
  const make = () => {
    const order: any = { cents: 100, price: new Decimal(), at: new Date(0), lines: [{ id: 1 }] };
    order.lines[0].order = order;
    return order;
  };
  const { app, value, deadlockOnce } = await start();
  const order = make();
  const [line] = order.lines;
  let attempts = 0;
  await app.get<NotAsync>(type).run(order, async () => {
    attempts++;
    expect(order).toStrictEqual(make());
    order.cents -= 10;
    await value('select 1');
    Object.assign(order, { id: 5, cents: order.cents - 10, at: new Date(1) });
    delete line.id;
    order.lines.push({});
    await deadlockOnce();
  });
  expect([attempts, order.cents, order.lines.length]).toEqual([2, 80, 2]);
  expect(order.lines[0]).toBe(line);
});

it('rejects with the fault, and undoes nothing, once another transaction has changed them', async () => {
  const { methods, write, deadlockOnce, stored, events } = await start();
  const done: string[] = [];
  const add = async (text: string) => done.push(await write(text).then(() => text));
  const other = deferred();
  const victim = methods.run(done, () =>
    add('victim').then(() => other.promise.then(deadlockOnce)),
  );
  await methods.run(done, () => add('other'));
  other.resolve();
  expect((await rejection(victim)).kind).toBe('deadlock');
  expect([done.toSorted(), await stored()]).toEqual([['other', 'victim'], ['other']]);
  expect(events('retry')).toEqual([]);
});

it.each(['its caller', 'a timer', 'itself, after another wait'])(
  'does not retry after a change by %s',
  async (who) => {
    const { methods, value, deadlockOnce } = await start();
    const order = { cents: 100 };
    const change = () => void (order.cents -= 10);
    const running = methods.run(order, async () => {
      await value('select 1');
      if (who === 'a timer') setImmediate(change);
      await nextTurn();
      if (who.startsWith('itself')) change();
      await deadlockOnce();
    });
    if (who === 'its caller') change();
    expect([(await rejection(running)).kind, order.cents]).toEqual(['deadlock', 90]);
  },
);

const CHANGES: [string, () => any, (argument: any) => unknown][] = [
  ['a Date', () => ({ until: new Date(0) }), ({ until }) => until.setDate(until.getDate() + 30)],
  ['a Map', () => new Map([['a', [1]]]), (map) => map.set(map.size, 1).get('a').push(2)],
  ['a Set', () => new Set([0]), (set) => set.add(set.size)],
  ['a Buffer', () => Buffer.from([1, 2]), (bytes) => bytes[1]++],
  ['a typed array', () => new Float64Array(3).subarray(1), (numbers) => numbers[1]++],
  ['an entity with a function', () => new Entity(), (entity) => entity.cents--],
  ['a holder of a callback', () => ({ a: { n: 1 }, onDone: String }), ({ a }) => a.n++],
  ['a holder of a request', () => ({ to: new EventEmitter(), a: { n: 1 } }), ({ a }) => a.n++],
];

it.each(CHANGES)('applies a change to %s once', async (_name, make, change) => {
  const { methods, deadlockOnce, events, proxy } = await start();
  const [own, late, expected] = [make(), make(), make()];
  change(expected);
  await methods.run(own, () => (change(own), deadlockOnce()));
  expect([own, events('retry').length]).toEqual([expected, 1]);

  proxy.inject({ match: /^select 'deadlock'/, when: 'before', fault: DEADLOCK });
  const changedLate = methods.run(late, () =>
    nextTurn().then(() => (change(late), deadlockOnce())),
  );
  expect([(await rejection(changedLate)).kind, late]).toEqual(['deadlock', expected]);
});

it('leaves services and requests, but not what is also passed beside them', async () => {
  class Service {
    calls = 0;
    stats = { calls: 0 };
    passed = { calls: 0 };
    client = { socket: new EventEmitter() };
  }
  const { methods, deadlockOnce } = await start();
  const service = new Service();
  const request = Object.assign(new EventEmitter(), { calls: 0 });
  const all = [service, service.stats, request, service.passed];
  await methods.run([service, request, service.passed], () => {
    for (const each of all) each.calls++;
    return deadlockOnce();
  });
  expect(all.map(({ calls }) => calls)).toEqual([2, 2, 2, 1]);
});
