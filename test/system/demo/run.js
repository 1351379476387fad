import { fileURLToPath } from 'node:url';
import { createConnection } from 'mysql2/promise';
import { runnerImport } from 'vite';
import { startServer } from '../../../tools/server/index.js';
import { startChild } from '../bench/child.js';
import { bankUrl, createBank } from '../bench/database.js';
import { TRANSFERS_PER_SECOND } from './limits.js';
import { tally } from './tally.js';
import { Traffic } from './traffic.js';

const APPS = [
  { stack: 'steady', name: 'this package', setUp: 'nestjs-steady-mysql, with verifyCommit' },
  { stack: 'stock', name: 'stock', setUp: "nestjs-cls, Kysely and mysql2's pool" },
  { stack: 'stock-retry', name: 'stock + retry', setUp: 'the same, retried on connection errors' },
];
const [NAME_WIDTH, COLUMN_WIDTH] = [24, 15];

/** The server, the proxies and the apps end with this process. */
export async function runDemo(flavour, screen) {
  // Vite loads the TypeScript, which Node 20 cannot.
  const faults = await runnerImport(fileURLToPath(new URL('faults.ts', import.meta.url)));
  const { FaultProxy, runFaults } = faults.module;
  const server = await startServer({ flavour });
  await (await createBank(server)).end();
  const [{ version }] = await query(server, 'select version() as version');
  printIntroduction(screen, version);

  const proxies = await Promise.all(APPS.map(() => FaultProxy.start(server)));
  const ports = await Promise.all(APPS.map(({ stack }, app) => startApp(stack, proxies[app])));
  const traffic = new Traffic(ports);
  const startedAt = performance.now();
  const say = (step) => {
    const seconds = ((performance.now() - startedAt) / 1_000).toFixed(0);
    screen.print(['dim', `${seconds.padStart(3)} s  `], ['plain', step]);
  };
  await runFaults({ server, proxies, traffic, say });

  say('Comparing the answers with the rows in the database');
  const stored = await query(server, 'select source, target from bank.transfer');
  printTally(screen, tally(traffic.sent, stored));
  await server.stop();
}

async function startApp(stack, proxy) {
  const { port } = await startChild('../demo/app.js', [stack, bankUrl(proxy)]).next();
  return port;
}

async function query(server, sql) {
  const root = await createConnection({ uri: server.url, allowPublicKeyRetrieval: true });
  const [rows] = await root.query(sql);
  await root.end();
  return rows;
}

function printIntroduction(screen, version) {
  const number = version.split('-')[0];
  const server = `${version.includes('MariaDB') ? 'MariaDB' : 'MySQL'} ${number}`;
  const load = `up to ${TRANSFERS_PER_SECOND} transfers a second`;
  screen.print(['plain', `Three Nest apps on ${server}, each with ${load}:`]);
  for (const { name, setUp } of APPS) {
    screen.print(['plain', `  ${name.padEnd(COLUMN_WIDTH)}`], ['dim', setUp]);
  }
  screen.print();
}

function printTally(screen, rows) {
  const cell = (value) => String(value).padStart(COLUMN_WIDTH);
  screen.print();
  screen.print([
    'bold',
    'Transfers'.padEnd(NAME_WIDTH) + APPS.map(({ name }) => cell(name)).join(''),
  ]);
  for (const { name, counts, isProblem } of rows) {
    const styleOf = (count) => (count > 0 ? 'red' : 'green');
    const cells = counts.map((count) => [isProblem ? styleOf(count) : 'plain', cell(count)]);
    screen.print(['plain', name.padEnd(NAME_WIDTH)], ...cells);
  }
}
