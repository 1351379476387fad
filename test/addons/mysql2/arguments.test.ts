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

it('leaves objects that are more than data', async () => {
  const { methods, deadlockOnce } = await start();
  const shared = { calls: 0 };
  const service = { calls: 0, shared, client: { send() {} } };
  const request = { calls: 0, socket: new EventEmitter() };
  await methods.run([service, request], () => {
    for (const each of [shared, service, request]) each.calls++;
    return deadlockOnce();
  });
  expect([shared.calls, service.calls, request.calls]).toEqual([2, 2, 2]);
});
