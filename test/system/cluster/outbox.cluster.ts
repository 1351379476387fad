import { expect, it, onTestFinished } from 'vitest';
import {
  type Cluster,
  startGaleraCluster,
  startGroupCluster,
} from '../../../tools/cluster/index.js';
import { prepareWorkers } from '../../addons/outbox/worker-processes.js';

type Workers = Awaited<ReturnType<typeof prepareWorkers>>;

const address = ({ port }: { port: number }) => `127.0.0.1:${port}`;

function observe(cluster: Cluster, { database, added }: Workers) {
  const on = (node: Cluster['nodes'][number], sql: string) =>
    node.queryLatest(`use ${database.name}`, sql);
  const count = async (table: string) =>
    Number((await on(await cluster.primary(), `select count(*) as n from ${table}`))[0]!.n);
  return {
    replicated: () =>
      Promise.all(cluster.nodes.map((node) => on(node, 'select 1 from steady_outbox'))),
    carryOn: async () => {
      const goal = (await count('note')) + 100;
      await expect.poll(() => count('note')).toBeGreaterThan(goal);
    },
    expectEachOnce: async () => {
      await expect.poll(() => count('steady_outbox')).toBe(0);
      for (const node of cluster.nodes) {
        const notes = (await on(node, 'select text from note')).map(({ text }) => String(text));
        expect(notes.sort()).toEqual(added.sort());
      }
    },
  };
}

it('has each effect once with a worker on every Galera node, as one is killed', async () => {
  const cluster = await startGaleraCluster();
  onTestFinished(cluster.stop);
  const [first, , third] = cluster.nodes;
  const app = await prepareWorkers({ transactions: { verifyCommit: true } }, first);
  const { replicated, carryOn, expectEachOnce } = observe(cluster, app);
  await replicated();
  const workers = await Promise.all(
    cluster.nodes.map((node) => app.start({ url: app.database.urlVia(node) })),
  );

  await app.underLoad(async () => {
    await carryOn();
    // Its row locks are unknown to the other nodes, so only certification stops its late commits.
    process.kill(workers[0]!.pid, 'SIGSTOP');
    await new Promise((resolve) => setTimeout(resolve, 1_500));
    await carryOn();
    process.kill(workers[0]!.pid, 'SIGCONT');
    await carryOn();
    await third.kill();
    await carryOn();
    await third.start();
    await workers[1]!.kill('SIGKILL');
    await carryOn();
  });

  await expectEachOnce();
  const conflicts = "show global status like 'wsrep\\_local\\_%'";
  const lost = (await Promise.all(cluster.nodes.map((node) => node.query(conflicts))))
    .flat()
    .filter((row) => /cert_failures|bf_aborts/.test(row.Variable_name));
  expect(lost.reduce((sum, row) => sum + Number(row.Value), 0)).toBeGreaterThan(0);
}, 600_000);

it('has each effect once on a group, under a switchover and the death of the primary', async () => {
  const cluster = await startGroupCluster();
  onTestFinished(cluster.stop);
  const [first, second] = cluster.nodes;
  const options = {
    failoverHosts: cluster.nodes.slice(1).map(address),
    pool: { acquireTimeoutMs: 60_000 },
    retry: { deadlineMs: 60_000 },
  };
  const app = await prepareWorkers({ ...options, transactions: { verifyCommit: true } }, first);
  const { replicated, carryOn, expectEachOnce } = observe(cluster, app);
  await replicated();
  const workers = await Promise.all(
    [1, 2].map(() => app.start({ ...options, url: app.database.url })),
  );

  await app.underLoad(async () => {
    await carryOn();
    await second.becomePrimary();
    await carryOn();
    await second.kill();
    await carryOn();
    await second.start();
    await workers[0]!.kill('SIGKILL');
    await carryOn();
  });

  await expectEachOnce();
  // The test's database is dropped on the node where it was created.
  if ((await cluster.primary()) !== first) await first.becomePrimary();
}, 600_000);
