import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { Propagation, Transactional } from 'nestjs-steady-mysql';
import { expect, it } from 'vitest';
import { currentContext, storedContext } from '../../lib/transaction/state/context.js';
import { DEADLOCK, deferred, type Harness, startApp } from '../support/harness.js';

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc');

const ROUNDS = 100;
const apart = { propagation: Propagation.RequiresNew };
const ignore = () => {};

@Transactional()
class Helper {
  call(work: () => void) {
    work();
  }
}

/** Each calls `next` once, in a way that starts a round from within the one before. */
type Job = (app: Harness, body: () => Promise<unknown>, next: () => void) => unknown;

const JOBS: Record<string, Job> = {
  afterCommit: ({ uow }, body, next) =>
    uow.run(() => body().then(() => uow.afterCommit(() => void setImmediate(next)))),
  afterRollback: ({ uow }, body, next) =>
    uow
      .run(async () => {
        uow.afterRollback(() => void setImmediate(next));
        await body();
        throw new Error('no');
      })
      .catch(ignore),
  'RequiresNew from a timer': ({ uow }, body, next) =>
    uow.run(() => body().then(() => void setImmediate(next)), apart),
  'RequiresNew at once': ({ uow }, body, next) => uow.run(() => body().then(next), apart),
  'a synchronous method': (_, body, next) =>
    new Helper().call(() => void nextTurn().then(body).then(next)),
};

it.each(Object.entries(JOBS))('forgets the earlier rounds of a job on %s', async (_, job) => {
  const app = await startApp({ pool: { max: 3 } });
  const seen: WeakRef<object>[] = [];
  const lastRound = deferred();
  const counted = deferred();
  let rounds = 0;
  const body = async () => {
    const { admitted, attempt, units } = currentContext();
    for (const part of [storedContext(), admitted, attempt?.budget, units?.scope?.transaction]) {
      if (part) seen.push(new WeakRef(part));
    }
    await app.value('select 1');
    if (++rounds < ROUNDS) return;
    lastRound.resolve();
    await counted.promise;
  };
  const round = () => {
    if (rounds < ROUNDS) job(app, body, round);
  };
  round();

  await lastRound.promise;
  await nextTurn();
  collectGarbage();
  const kept = seen.filter((part) => part.deref()).length;
  counted.resolve();
  // The pool's sockets and timers each keep the round that made them.
  expect(kept).toBeLessThan(ROUNDS / 2);
});

it('gives each round of a job its own retries', async () => {
  const { uow, write, proxy, stored } = await startApp({
    retry: { maxAttempts: 2, initialDelayMs: 1 },
  });
  const rounds: Promise<unknown>[] = [];
  const round = (number: number) => {
    proxy.inject({ match: /insert/, when: 'before', fault: DEADLOCK });
    const previous = rounds.at(-1);
    const work = async () => {
      await previous;
      await write(`${number}`);
      if (number < 3) round(number + 1);
    };
    rounds.push(uow.run(work, apart));
  };
  round(1);
  for (const each of rounds) await each;
  expect(await stored()).toEqual(['1', '2', '3']);
});
