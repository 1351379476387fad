import type { DatabaseOptions, UnitOfWork } from 'nestjs-steady-mysql';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import {
  type GaleraCluster,
  type GaleraNode,
  startGaleraCluster,
} from '../../../tools/cluster/index.js';
import { barrier, startApp } from '../../support/harness.js';
import { connectDirectly } from '../../support/suite-server.js';

const COMMIT = /^commit/;
const FENCE = /on duplicate key update/;
const ROUNDS = 20;

let cluster: GaleraCluster;
beforeAll(async () => void (cluster = await startGaleraCluster()));
afterAll(() => cluster?.stop());

/** An app on the first node, whose new connections lead to the second after `divert`. */
async function start(options: DatabaseOptions = {}) {
  const [first, second] = cluster.nodes;
  const transactions = { verifyCommit: true };
  const app = await startApp({ transactions, ...options }, { server: first });
  const on = (node: GaleraNode, ...statements: string[]) =>
    node.queryLatest(`use ${app.database.name}`, ...statements);
  await app.uow.run(() => app.add(1, 0));
  const leadTo = async (node: GaleraNode) => {
    await on(node, 'select 1');
    app.proxy.retarget(node);
    app.proxy.resetAll();
    await expect.poll(() => app.value('select @@port').then(Number)).toBe(node.port);
  };
  return {
    ...app,
    on,
    leadTo,
    /** Leaves the app one connection, on the first node. The next leads to the second. */
    divert: async () => {
      await leadTo(first);
      await on(second, 'select 1');
      app.proxy.retarget(second);
      app.proxy.clearLog();
    },
    fenceWasSent: () => app.proxy.commands.some(({ sql }) => FENCE.test(sql)),
    verdicts: () => app.events('commit-verified').map(({ committed }) => committed),
    /** How often each node has the note. */
    copies: (text: string) =>
      Promise.all(
        cluster.nodes.map(
          async (node) => (await on(node, `select 1 from note where text = '${text}'`)).length,
        ),
      ),
  };
}

/** Keeps a node from applying what the others commit. */
async function pause(node: GaleraNode) {
  const connection = await connectDirectly(node.url);
  onTestFinished(() => connection.destroy());
  await connection.query('flush tables with read lock');
  return () => connection.query('unlock tables').then(() => connection.end());
}

const conflictsOn = async (node: GaleraNode) =>
  Number(await node.status('wsrep_local_cert_failures')) +
  Number(await node.status('wsrep_local_bf_aborts'));

describe('a lost COMMIT, verified on another node with wsrep_sync_wait off', () => {
  const ONE = { pool: { max: 1 } };

  it('is found though that node has not applied it yet', async () => {
    const t = await start(ONE);
    expect(Number(await t.value('select @@wsrep_sync_wait'))).toBe(0);
    for (let round = 0; round < ROUNDS; round++) {
      await t.divert();
      const resume = await pause(cluster.nodes[1]);
      t.proxy.inject({ match: COMMIT, when: 'after', fault: 'reset' });
      const transaction = t.uow.run(() => t.write(`round ${round}`));
      // The fence goes out only if the plain read has missed the marker.
      await expect.poll(t.fenceWasSent).toBe(true);
      await resume();
      await transaction;
      expect(await t.copies(`round ${round}`)).toEqual([1, 1, 1]);
    }
    expect(t.verdicts()).toEqual(Array(ROUNDS).fill(true));
  });

  it('is found where the fence gets in first on that node, and loses in the cluster', async () => {
    const t = await start(ONE);
    const before = await conflictsOn(cluster.nodes[1]);
    await t.database.admin('create table ballast (id int auto_increment primary key)');
    for (let round = 0; round < 3; round++) {
      await t.divert();
      t.proxy.inject({ match: COMMIT, when: 'after', fault: 'reset' });
      await t.uow.run(async () => {
        // The other node applies all these before it reaches the marker.
        await t.value('insert into ballast select null from seq_1_to_50000');
        await t.write(`round ${round}`);
      });
      expect(await t.copies(`round ${round}`)).toEqual([1, 1, 1]);
    }
    expect(t.verdicts()).toEqual([true, true, true]);
    expect(await conflictsOn(cluster.nodes[1])).toBeGreaterThan(before);
  });

  it('is fenced out if it arrives after the retry', async () => {
    const t = await start(ONE);
    await t.divert();
    const late = t.proxy.inject({ match: COMMIT, when: 'before', fault: 'reset-client-and-hold' });
    await t.uow.run(() => t.write('once'));
    const sessions = () =>
      t.database.admin('select 1 from information_schema.processlist where user = ?', [
        t.database.user,
      ]);
    expect(await sessions()).toHaveLength(1);
    late.release();
    await expect.poll(sessions).toEqual([]);
    expect(t.verdicts()).toEqual([false]);
    expect(await t.copies('once')).toEqual([1, 1, 1]);
  });

  it('is committed once if it races the fence', async () => {
    const t = await start(ONE);
    for (let round = 0; round < ROUNDS; round++) {
      await t.divert();
      const late = t.proxy.inject({
        match: COMMIT,
        when: 'before',
        fault: 'reset-client-and-hold',
      });
      const fence = t.proxy.inject({ match: FENCE, when: 'before', fault: 'hold' });
      const transaction = t.uow.run(() => t.write(`round ${round}`));
      await fence.fired;
      for (const held of round % 2 ? [late, fence] : [fence, late]) held.release();
      await transaction;
      expect(await t.copies(`round ${round}`)).toEqual([1, 1, 1]);
    }
    const won = t.verdicts().filter(Boolean).length;
    console.log(`The COMMIT won ${won} of ${t.verdicts().length} races.`);
    expect(t.verdicts()).toHaveLength(ROUNDS);
  });
});

describe('two nodes', () => {
  /** A second app on the same database, at the second node. */
  async function beside(t: Awaited<ReturnType<typeof start>>, options: DatabaseOptions = {}) {
    await t.on(cluster.nodes[1], 'select 1');
    const url = t.database.urlVia(cluster.nodes[1]);
    return startApp({ url, ...options }, { server: cluster.nodes[1] });
  }

  it('retries the transaction that loses a conflict', async () => {
    const t = await start();
    const other = await beside(t);
    const both = barrier(2);
    await Promise.all([t, other].map(({ uow, add }) => uow.run(() => add(1, 1).then(both))));
    const retries = [...t.events('retry'), ...other.events('retry')];
    expect(retries[0]?.error).toMatchObject({ kind: 'deadlock', errno: 1213 });
    expect(await t.on(cluster.nodes[2], 'select cents from account where id = 1')).toEqual([
      { cents: 1002 },
    ]);
  });

  it('commits the work of one idempotency key once', async () => {
    const t = await start();
    const other = await beside(t);
    await t.uow.run(() => 0, { idempotencyKey: 'makes the table' });
    await t.on(cluster.nodes[1], 'select 1');
    const both = barrier(2);
    const send = (uow: UnitOfWork, write: typeof t.write, name: string) =>
      uow.run(
        () =>
          write('once')
            .then(both)
            .then(() => name),
        { idempotencyKey: 'key' },
      );
    const [a, b] = await Promise.all([
      send(t.uow, t.write, 'a'),
      send(other.uow, other.write, 'b'),
    ]);
    expect(a).toBe(b);
    expect(await t.copies('once')).toEqual([1, 1, 1]);
  });

  it("needs wsrep_sync_wait to read another node's write", async () => {
    const t = await start();
    const plain = await beside(t);
    const waiting = await beside(t, {
      onConnect: async (connection) => {
        await connection.query('set wsrep_sync_wait = 1');
      },
    });
    const resume = await pause(cluster.nodes[1]);
    await t.write('new');
    const read = waiting.value('select count(*) from note');
    expect(Number(await plain.value('select count(*) from note'))).toBe(0);
    await resume();
    expect(Number(await read)).toBe(1);
  });

  it('leaves a candidate that has lost its quorum, and a replica too', async () => {
    const [first, second] = cluster.nodes;
    const t = await start({
      failoverHosts: [`127.0.0.1:${second.port}`],
      replicas: [{ url: `mysql://127.0.0.1:${first.port}`, maxLagMs: 0 }],
      pool: { acquireTimeoutMs: 60_000, validationTimeoutMs: 10_000 },
    });
    const replicaState = () => t.events('replica-state').at(-1)?.state;
    await expect.poll(replicaState).toBe('up');
    await t.warm(5);
    const rejoin = await cluster.isolate(first);
    try {
      await Promise.all(Array.from({ length: 50 }, () => t.uow.run(() => t.write('moved'))));
      expect(Number(await t.value('select @@port'))).toBe(second.port);
      await expect.poll(replicaState).toBe('down');
    } finally {
      await rejoin();
    }
    await expect.poll(replicaState).toBe('up');
    expect(await t.copies('moved')).toEqual([50, 50, 50]);
  });
});
