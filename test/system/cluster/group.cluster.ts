import { setTimeout as sleep } from 'node:timers/promises';
import {
  DatabaseHealthIndicator,
  type DatabaseOptions,
  OutcomeUnknownError,
  QueryTimeoutError,
} from 'nestjs-steady-mysql';
import { afterAll, afterEach, beforeAll, describe, expect, it } from 'vitest';
import {
  type GroupCluster,
  type GroupNode,
  startGroupCluster,
} from '../../../tools/cluster/index.js';
import { lockAccount, rejection, runningStatements, startApp } from '../../support/harness.js';

let cluster: GroupCluster;
beforeAll(async () => void (cluster = await startGroupCluster()));
afterAll(() => cluster?.stop());
// A test's database is dropped after this, on the node where it was created.
afterEach(async () => {
  if ((await cluster.primary()) !== cluster.nodes[0]) await cluster.nodes[0].becomePrimary();
});

const address = ({ port }: { port: number }) => `127.0.0.1:${port}`;

async function setExpelTimeout(seconds: number) {
  for (const node of cluster.nodes) {
    await node.query(`set global group_replication_member_expel_timeout = ${seconds}`);
  }
}

/** An app on the primary, with default settings and a user who has rights on one database only. */
async function start(options: DatabaseOptions = {}) {
  const primary = await cluster.primary();
  const others = cluster.nodes.filter((node) => node !== primary);
  const app = await startApp(
    { failoverHosts: others.map(address), transactions: { verifyCommit: true }, ...options },
    { server: primary },
  );
  await app.uow.run(() => app.add(1, 0));
  for (const node of others) await node.queryLatest('select 1 from mysql.user');
  const health = app.app.get(DatabaseHealthIndicator);
  return {
    ...app,
    primary,
    others,
    writable: async () => (await health.pingCheck('db', { writable: true, timeout: 5_000 })).db,
    notesOn: async (node: GroupNode): Promise<string[]> =>
      (await node.queryLatest(`select text from ${app.database.name}.note`)).map(
        ({ text }) => text,
      ),
  };
}

/** Writes distinct notes from several callers for as long as `strike` runs. */
async function underLoad(
  write: (text: string) => Promise<unknown>,
  strike: (carryOn: () => Promise<void>) => Promise<void>,
) {
  const acknowledged: string[] = [];
  const failed = new Map<string, any>();
  let count = 0;
  let isStriking = true;
  const caller = async () => {
    while (isStriking && count < 100_000) {
      const text = `note ${count++}`;
      await write(text).then(
        () => acknowledged.push(text),
        (error) => failed.set(text, error),
      );
    }
  };
  const carryOn = async () => {
    const goal = acknowledged.length + 50;
    await expect.poll(() => acknowledged.length).toBeGreaterThan(goal);
  };
  const running = Promise.all(Array.from({ length: 12 }, caller));
  try {
    await carryOn();
    await strike(carryOn);
    await carryOn();
  } finally {
    isStriking = false;
    await running;
  }
  return { acknowledged, failed };
}

describe('behind Router, which greets with connection id 0', () => {
  async function startBehindRouter(options: DatabaseOptions) {
    const t = await start({ failoverHosts: [], ...options });
    t.proxy.retarget({ port: cluster.proxy.nodePorts[cluster.nodes.indexOf(t.primary)]! });
    t.proxy.resetAll();
    await expect.poll(() => t.value('select 1')).toBe(1);
    return t;
  }

  it('stops an UPDATE that timed out', async () => {
    const t = await startBehindRouter({ queryTimeoutMs: 1_000 });
    const lock = await lockAccount(t.database, 1);
    expect(await rejection(t.add(1, 5))).toBeInstanceOf(QueryTimeoutError);
    expect(await runningStatements(t.database)).not.toContainEqual(
      expect.stringMatching(/^update/),
    );
    await lock.release();
    expect(await t.value('select cents from account where id = 1 for update')).toBe(1000);
    expect(t.proxy.commands.some(({ sql }) => /session_account_connect_attrs/.test(sql))).toBe(
      true,
    );
  });

  it('ends the session of a lost transaction, and so frees its locks', async () => {
    const t = await startBehindRouter({ retry: false });
    t.proxy.inject({ match: /^insert into `note`/, when: 'before', fault: 'reset-client' });
    await rejection(t.uow.run(() => t.add(1, 5).then(() => t.write('lost'))));
    expect(await t.value('select cents from account where id = 1 for update')).toBe(1000);
  });
});

describe('a planned switch', () => {
  it.each([
    [
      'group_replication_set_as_primary',
      (_old: GroupNode, next: GroupNode) => next.becomePrimary(),
    ],
    ['STOP GROUP_REPLICATION', (old: GroupNode) => old.leave().then(() => old.join())],
  ])('by %s fails no verified transaction', async (_name, change) => {
    const t = await start();
    const { acknowledged, failed } = await underLoad(
      (text) => t.uow.run(() => t.write(text)),
      () => change(t.primary, t.others[0]!),
    );
    expect([...failed.values()]).toEqual([]);
    expect((await t.notesOn(t.others[0]!)).sort()).toEqual(acknowledged.sort());
    expect(t.events('failover')).toHaveLength(1);
  });
});

it('stays on a primary that has lost one secondary, and stays up', async () => {
  const t = await start();
  const lost = t.others[1]!;
  const statuses = new Set<string>();
  const states = new Set<string>();
  await setExpelTimeout(1);
  await lost.kill();
  try {
    await expect
      .poll(async () => {
        statuses.add((await t.writable()).status);
        const members = await t.primary.members();
        for (const { state } of members) states.add(state);
        return members.length;
      })
      .toBe(2);
  } finally {
    await lost.start();
    await setExpelTimeout(0);
  }
  expect(states).toContain('UNREACHABLE');
  expect([[...statuses], t.events('failover')]).toEqual([['up'], []]);
});

describe('a primary that is cut off from its group', () => {
  // 5 s is MySQL's default. With it, the group itself needs more than 15 s to elect.
  it.each([0, 5])('is left, and is down for health checks (expel timeout %i s)', async (expel) => {
    const t = await start();
    const url = t.database.urlVia(t.primary);
    const fixed = await startApp({ url, replicas: [{ url, maxLagMs: 0 }] }, { server: t.primary });
    const health = fixed.app.get(DatabaseHealthIndicator);
    const status = async () => (await health.pingCheck('db', { writable: true })).db.status;
    const replicaState = () => fixed.events('replica-state').at(-1)?.state;
    await expect.poll(async () => [await status(), replicaState()]).toEqual(['up', 'up']);

    await setExpelTimeout(expel);
    let rejoin: (() => Promise<void>) | undefined;
    try {
      const { acknowledged, failed } = await underLoad(
        (text) => t.uow.run(() => t.write(text)),
        async (carryOn) => {
          expect(await t.writable()).toMatchObject({ status: 'up' });
          const since = performance.now();
          rejoin = await cluster.isolate(t.primary);
          const election = expect
            .poll(() => t.others[0]!.takesWrites(), { interval: 200 })
            .toBe(true)
            .then(() => performance.now() - since);
          const changes: { verdict: string; afterMs: number }[] = [];
          while (t.events('failover').length === 0 && performance.now() - since < 60_000) {
            const { reason, status: verdict } = await t.writable();
            if (changes.at(-1)?.verdict !== (reason ?? verdict)) {
              changes.push({ verdict: reason ?? verdict, afterMs: performance.now() - since });
            }
            await sleep(50);
          }
          await carryOn();
          const movedAfterMs = performance.now() - since;
          const electedAfterMs = await election;
          console.log({ changes, electedAfterMs, movedAfterMs });
          expect(movedAfterMs).toBeLessThan(expel === 0 ? 15_000 : electedAfterMs + 5_000);
          if (expel === 0) return;
          const verdicts = changes.map(({ verdict }) => verdict).join();
          expect(verdicts).toMatch(/^(up,)?(read-only,)?unreachable(,up)?$/);
        },
      );
      expect(await t.writable()).toMatchObject({ status: 'up' });
      expect([await status(), replicaState()]).toEqual(['down', 'down']);
      expect([...failed.values()].filter((error) => error.kind !== 'pool-timeout')).toEqual([]);
      expect((await t.notesOn(t.others[0]!)).sort()).toEqual(acknowledged.sort());
    } finally {
      await rejoin?.();
      await setExpelTimeout(0);
    }
  });

  it('makes the outcome of an autocommit write unknown, where it answers 3100', async () => {
    const t = await start({ failoverHosts: [] });
    await t.warm(5);
    await t.primary.query('set global group_replication_unreachable_majority_timeout = 1');
    const rejoin = await cluster.isolate(t.primary);
    try {
      const errors = await Promise.all([1, 2, 3].map((n) => rejection(t.write(`note ${n}`))));
      for (const error of errors) {
        expect(error).toBeInstanceOf(OutcomeUnknownError);
        expect(error.cause).toMatchObject({ errno: 3100 });
      }
    } finally {
      await rejoin();
    }
  });
});
