import { expect, it, onTestFinished } from 'vitest';
import type { GaleraNode } from '../../../tools/cluster/galera-node.js';
import { startCluster } from '../../../tools/cluster/start-cluster.js';
import { startSupervisor } from '../../../tools/server/index.js';
import { type Bank, buildBank, startBank } from '../chaos/bank.js';
import { checkBooks, readBooks } from '../chaos/checker.js';
import { checkLeaks, checkShutdown } from '../chaos/leaks.js';
import { Load, openAccounts } from '../chaos/load.js';
import { createTestDatabase } from '../../support/database.js';
import { FaultProxy } from '../../support/fault-proxy.js';
import { listenersOf } from './listeners.js';

const COMMIT = /^commit/;
/** Few, so that the two apps often want the same one. */
const ACCOUNTS = 10;
const TRANSFERS_PER_STEP = 100;

/** The sum of a counter's series that mention `label`. */
async function metric(bank: Bank, name: RegExp, label = ''): Promise<number> {
  const lines = (await (await fetch(`${bank.url}/metrics`)).text()).split('\n');
  return lines
    .filter((line) => !line.startsWith('#') && name.test(line) && line.includes(label))
    .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}

it('keeps the books of two banks on different nodes, while a node is killed', async () => {
  const cluster = await startCluster();
  onTestFinished(cluster.stop);
  const [first, second, third] = cluster.nodes;
  const database = await createTestDatabase(third);
  // The user has to be known there before a bank logs in.
  await first.query('set wsrep_sync_wait = 1', 'select 1');
  const booksOn = (node: GaleraNode) =>
    readBooks((sql) => node.query('set wsrep_sync_wait = 1', `use ${database.name}`, sql));
  const supervisor = await startSupervisor();
  onTestFinished(supervisor.close);
  const entry = buildBank(supervisor);

  // One bank reaches the first node through HAProxy, the other the third node directly.
  const proxies = [await FaultProxy.start(cluster.haproxy), await FaultProxy.start(third)];
  const banks: Bank[] = [];
  for (const proxy of proxies) {
    onTestFinished(() => proxy.close());
    proxy.logging = false;
    banks.push(await startBank(supervisor, entry, { DATABASE_URL: database.urlVia(proxy) }));
  }
  const accountIds = await openAccounts(banks[0]!.url, ACCOUNTS);
  const opening = await booksOn(third);

  const load = new Load({ urls: banks.map(({ url }) => url), accountIds, seed: 1, clients: 6 });
  const carryOn = async () => {
    const goal = load.counts.acknowledged + TRANSFERS_PER_STEP;
    await expect.poll(() => load.counts.acknowledged).toBeGreaterThan(goal);
  };
  const listeners = new Set<string>();
  const look = async () => {
    for (const listener of await listenersOf(cluster)) listeners.add(listener);
  };
  let isStriking = true;
  const running = load.run(() => isStriking);
  try {
    await carryOn();
    for (const proxy of proxies) {
      for (const when of ['before', 'after'] as const) {
        const cut = proxy.inject({ match: COMMIT, when, fault: 'reset', times: 5 });
        await expect.poll(() => cut.count).toBe(5);
      }
    }
    await carryOn();

    // Two COMMITs are in doubt when the node dies, so another node has to say what became of them.
    const held = (['after', 'before'] as const).map((when) =>
      proxies[0]!.inject({ match: COMMIT, when, fault: 'hold' }),
    );
    await Promise.all(held.map(({ isCancelled }) => isCancelled));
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
  } finally {
    isStriking = false;
    await running;
  }

  const sum = async (name: RegExp, label?: string) =>
    (await metric(banks[0]!, name, label)) + (await metric(banks[1]!, name, label));
  const conflicts = await sum(/retries_total/, 'deadlock');
  const checks = [];
  for (const [index, bank] of banks.entries()) {
    checks.push(await checkLeaks(bank, proxies[index]!, database), await checkShutdown(bank));
  }
  const receipts = banks.flatMap((bank) => bank.receipts());
  for (const node of cluster.nodes) {
    checks.push(
      ...checkBooks({ opening, closing: await booksOn(node), sent: load.sent, receipts }),
    );
  }
  console.log({ ...load.counts, conflicts });

  expect(checks.filter(({ violations }) => violations.length > 0)).toEqual([]);
  expect(conflicts).toBeGreaterThan(0);
  await look();
  expect(new Set([...listeners].map((listener) => listener.replace(/:\d+$/, '')))).toEqual(
    new Set(['haproxy 127.0.0.1', 'mariadbd 127.0.0.1', 'rsync 127.0.0.1']),
  );
}, 600_000);
