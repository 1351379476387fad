import { expect, it, onTestFinished } from 'vitest';
import { startGaleraCluster } from '../../../tools/cluster/index.js';
import { commitOfTransfer } from '../chaos/faults.js';
import { startBanks } from './banks.js';
import { listenersOf } from './listeners.js';

it('keeps the books of two banks on different Galera nodes, while a node is killed', async () => {
  const cluster = await startGaleraCluster();
  onTestFinished(cluster.stop);
  const [first, second, third] = cluster.nodes;
  // One bank reaches the first node through HAProxy, the other the third node directly.
  const { banks, database, counts, underLoad, carryOn, metric, failedChecks } = await startBanks(
    cluster,
    [[cluster.proxy.port], [third.port]],
  );
  const proxies = banks.flatMap((bank) => bank.proxies);
  const listeners = new Set<string>();
  const look = async () => {
    for (const listener of await listenersOf(cluster, cluster.env)) listeners.add(listener);
  };

  await underLoad(async () => {
    await carryOn();
    for (const proxy of proxies) {
      for (const when of ['before', 'after'] as const) {
        const cut = proxy.inject({ match: commitOfTransfer(), when, fault: 'reset', times: 5 });
        await expect.poll(() => cut.count).toBe(5);
      }
    }
    await carryOn();

    // Two COMMITs have no answer when the node dies, so another node has to say what became of them.
    const held = (['after', 'before'] as const).map((when) =>
      proxies[0]!.inject({ match: commitOfTransfer(), when, fault: 'hold' }),
    );
    await Promise.all(held.map(({ fired }) => fired));
    await first.kill();
    proxies[0]!.resetAll();
    await carryOn();
    const sessions = `select 1 from information_schema.processlist where user = '${database.user}'`;
    expect(await second.query(sessions)).not.toEqual([]);

    let isJoining = true;
    const joining = first.start().finally(() => (isJoining = false));
    const looking = async () => {
      while (isJoining) await look();
    };
    await Promise.all([joining, looking()]);
    await carryOn();
  });

  const conflicts = await metric(/retries_total/, 'deadlock');
  console.log({ ...counts, conflicts });
  expect(await failedChecks()).toEqual([]);
  expect(conflicts).toBeGreaterThan(0);
  await look();
  expect(new Set([...listeners].map((listener) => listener.replace(/:\d+$/, '')))).toEqual(
    new Set(['haproxy 127.0.0.1', 'mariadbd 127.0.0.1', 'rsync 127.0.0.1']),
  );
}, 600_000);
