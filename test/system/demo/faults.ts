import { setTimeout as sleep } from 'node:timers/promises';
import type { Server } from '../../support/database.js';
import { FaultProxy, type RuleOptions } from '../../support/fault-proxy.js';
import { commitOfTransfer } from '../chaos/faults.js';
import { holdsWithin, until } from '../chaos/until.js';
import { PATIENCE_MS } from './limits.js';
import type { Traffic } from './traffic.js';

export { FaultProxy };

interface Run {
  server: Server;
  /** One for each app. */
  proxies: FaultProxy[];
  traffic: Traffic;
  say: (step: string) => void;
}

const STRIKES = 10;
const TRANSFERS_BETWEEN_FAULTS = 60;
const QUIET_MS = 1_500;

/** Puts every app through the same faults. Resolves when no more answers are to be expected. */
export async function runFaults(run: Run): Promise<void> {
  const { server, proxies, traffic, say } = run;
  say('Sending transfers');
  traffic.start();
  await sendMore(traffic);

  say(`Cutting ${STRIKES} connections in the middle of a transaction`);
  await cut(proxies, () => ({ match: /^insert into `transfer`/, when: 'before' }));
  await sendMore(traffic);

  say(`Losing ${STRIKES} replies to COMMIT`);
  await cut(proxies, () => ({ match: commitOfTransfer(), when: 'after' }));
  await sendMore(traffic);

  say('Killing the server with SIGKILL, and starting it again');
  await server.kill();
  await server.start();
  await sendMore(traffic);

  // Last, because the stock pool never gets these connections back.
  traffic.stop();
  await until('the answers to all transfers', () => traffic.isAnswered);
  say('Dropping idle connections without a word, as a firewall does');
  await untilQuiet(proxies);
  for (const proxy of proxies) proxy.silenceAll();
  traffic.start();
  await sendMore(traffic);
  traffic.stop();

  say(`Waiting ${PATIENCE_MS / 1_000} s for the last answers`);
  await holdsWithin(PATIENCE_MS, () => traffic.isAnswered);
}

async function sendMore(traffic: Traffic): Promise<void> {
  const goal = traffic.count + TRANSFERS_BETWEEN_FAULTS;
  await until('more transfers', () => traffic.count >= goal);
}

/** A rule can keep state, so each proxy gets its own. */
async function cut(proxies: FaultProxy[], aim: () => Omit<RuleOptions, 'fault'>): Promise<void> {
  for (let strike = 0; strike < STRIKES; strike++) {
    const rules = proxies.map((proxy) => proxy.inject({ ...aim(), fault: 'reset' }));
    await until('a transfer to cut', () => rules.every(({ count }) => count > 0));
    // Spread out, or they would all hit the retries of one transfer.
    await sleep(100);
  }
}

/** An app's background work uses connections too, so a pause in the traffic is not enough. */
async function untilQuiet(proxies: FaultProxy[]): Promise<void> {
  do {
    for (const proxy of proxies) proxy.clearLog();
    await sleep(QUIET_MS);
  } while (proxies.some(({ commands }) => commands.length > 0));
}
