import { expect, it, onTestFinished } from 'vitest';
import { startGroupCluster } from '../../../tools/cluster/index.js';
import { commitOfTransfer } from '../chaos/faults.js';
import { startBanks } from './banks.js';
import { listenersOf } from './listeners.js';

it('keeps the books of two banks on a group, under a switchover, a kill and a partition', async () => {
  const cluster = await startGroupCluster();
  onTestFinished(cluster.stop);
  const [first, second] = cluster.nodes;
  // One bank reaches the nodes directly, the other through Router.
  const { banks, counts, underLoad, carryOn, metric, failedChecks } = await startBanks(cluster, [
    cluster.nodes.map(({ port }) => port),
    cluster.proxy.nodePorts,
  ]);

  await underLoad(async () => {
    await carryOn();
    await second.becomePrimary();
    await carryOn();

    // These COMMITs have no answer when the node dies, so the next primary has to give it.
    const held = (['after', 'before'] as const).map((when, index) =>
      banks[index]!.proxies[1]!.inject({ match: commitOfTransfer(), when, fault: 'hold' }),
    );
    await expect.poll(() => held.map(({ count }) => count)).toEqual([1, 1]);
    await second.kill();
    for (const { proxies } of banks) proxies[1]!.resetAll();
    await carryOn();
    await second.start();

    expect(await cluster.primary()).toBe(first);
    const rejoin = await cluster.isolate(first);
    await carryOn();
    await rejoin();
    await carryOn();
  });

  const failovers = await metric(/failovers_total/);
  console.log({ ...counts, failovers });
  expect(await failedChecks()).toEqual([]);
  expect(failovers).toBe(6);
  const hosts = (await listenersOf(cluster)).map((listener) => /(\S+):\d+$/.exec(listener)?.[1]);
  expect(new Set(hosts)).toEqual(new Set(['127.0.0.1']));
}, 600_000);
