import { expect, onTestFinished } from 'vitest';
import type { Cluster, ClusterNode } from '../../../tools/cluster/index.js';
import { startSupervisor } from '../../../tools/server/index.js';
import { createTestDatabase } from '../../support/database.js';
import { FaultProxy } from '../../support/fault-proxy.js';
import { type Bank, buildBank, startBank } from '../chaos/bank.js';
import { checkBooks, readBooks } from '../chaos/checker.js';
import { checkLeaks, checkShutdown, drainOutbox } from '../chaos/leaks.js';
import { Load, openAccounts } from '../chaos/load.js';

/** Few, so that the apps often want the same one. */
const ACCOUNTS = 10;
const TRANSFERS_PER_STEP = 100;

/**
 * Starts one sample bank for each list of ports. The first port is its `url`, the others are its
 * `failoverHosts`, and each has a fault proxy in front.
 */
export async function startBanks(cluster: Cluster, portsOfBanks: number[][]) {
  const database = await createTestDatabase(await cluster.primary());
  // The user has to be known everywhere before a bank logs in.
  for (const node of cluster.nodes) await node.queryLatest('select 1 from mysql.user');
  const booksOn = (node: ClusterNode) =>
    readBooks((sql) => node.queryLatest(`use ${database.name}`, sql));
  const supervisor = await startSupervisor();
  onTestFinished(supervisor.close);
  const entry = buildBank(supervisor);

  const banks: (Bank & { proxies: FaultProxy[] })[] = [];
  for (const ports of portsOfBanks) {
    const proxies = await Promise.all(ports.map((port) => FaultProxy.start({ port })));
    for (const proxy of proxies) {
      onTestFinished(() => proxy.close());
      proxy.logging = false;
    }
    const others = proxies.slice(1).map(({ port }) => `127.0.0.1:${port}`);
    const bank = await startBank(supervisor, entry, {
      DATABASE_URL: database.urlVia(proxies[0]!),
      ...(others.length > 0 && { DATABASE_FAILOVER_HOSTS: others.join() }),
    });
    banks.push({ ...bank, proxies });
  }
  const accountIds = await openAccounts(banks[0]!.url, ACCOUNTS);
  const opening = await booksOn(await cluster.primary());
  const load = new Load({ urls: banks.map(({ url }) => url), accountIds, seed: 1, clients: 6 });

  return {
    database,
    banks,
    counts: load.counts,
    /** Sends transfers for as long as `strike` runs. */
    underLoad: async (strike: () => Promise<void>) => {
      let isStriking = true;
      const running = load.run(() => isStriking);
      try {
        await strike();
      } finally {
        isStriking = false;
        await running;
      }
    },
    /** Waits for some more transfers to be acknowledged. */
    carryOn: async () => {
      const goal = load.counts.acknowledged + TRANSFERS_PER_STEP;
      await expect.poll(() => load.counts.acknowledged).toBeGreaterThan(goal);
    },
    /** The sum, over all banks, of a counter's series that mention `label`. */
    metric: async (name: RegExp, label = '') => {
      const pages = banks.map(async ({ url }) => (await fetch(`${url}/metrics`)).text());
      return (await Promise.all(pages))
        .flatMap((page) => page.split('\n'))
        .filter((line) => !line.startsWith('#') && name.test(line) && line.includes(label))
        .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
    },
    /** Stops the banks, and gives the checks of the chaos run that fail on any node. */
    failedChecks: async () => {
      const primary = await cluster.primary();
      const admin = (sql: string) =>
        primary.query(`use ${database.name}`, 'set innodb_lock_wait_timeout = 1', sql);
      await drainOutbox(admin);
      const checks = [];
      for (const bank of banks) {
        // With `failoverHosts`, one connection outside the pool watches the primary.
        const monitors = bank.proxies.length > 1 ? 1 : 0;
        const sockets = () =>
          bank.proxies.reduce((sum, { connections }) => sum + connections, -monitors);
        checks.push(await checkLeaks(bank, sockets, admin), await checkShutdown(bank));
      }
      for (const node of cluster.nodes) {
        const closing = await booksOn(node);
        checks.push(...checkBooks({ opening, closing, sent: load.sent }));
      }
      return checks.filter(({ violations }) => violations.length > 0);
    },
  };
}
