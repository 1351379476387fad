import { type ServerOptions, startServer, startSupervisor } from '../../../tools/server/index.js';
import { createTestDatabase } from '../../support/database.js';
import { FaultProxy } from '../../support/fault-proxy.js';
import { buildBank, startBank, withoutOutbox } from './bank.js';
import { type Check, checkBooks, readBooks } from './checker.js';
import type { FaultKind, Target } from './faults.js';
import { checkLeaks, checkShutdown, drainOutbox } from './leaks.js';
import { Load, openAccounts, type SentTransfer } from './load.js';
import { planFaults, runFaults } from './schedule.js';

export interface ChaosOptions {
  flavour?: ServerOptions['flavour'];
  seed: number;
  /** At least this many: the load goes on until the last fault has struck. */
  transfers: number;
  faults: number;
  /** Default: all kinds. */
  only?: FaultKind;
  naive?: boolean;
  /** Sends receipts from `afterCommit`, in place of the outbox. */
  afterCommit?: boolean;
  /** Called every second. */
  onProgress?: (counts: Load['counts'], faults: number) => void;
}

export interface ChaosResult {
  serverVersion: string;
  seconds: number;
  sent: SentTransfer[];
  struck: FaultKind[];
  checks: Check[];
}

const ACCOUNTS = 50;
const CLIENTS = 16;

/** Far below the defaults, so that a silent connection costs a second and not half a minute. */
const DEADLINES = {
  DATABASE_CONNECT_TIMEOUT_MS: '1000',
  DATABASE_QUERY_TIMEOUT_MS: '1000',
  DATABASE_POOL_ACQUIRE_TIMEOUT_MS: '2000',
  DATABASE_RETRY_DEADLINE_MS: '2500',
};

/** Runs the sample bank under load and faults, on a server of its own. */
export async function runChaos(options: ChaosOptions): Promise<ChaosResult> {
  const { flavour, seed, naive = false } = options;
  const cleanUps: (() => Promise<void>)[] = [];
  try {
    // The server keeps each silenced session that was idle, until its next crash.
    const server = await startServer({ flavour, args: ['--max-connections=500'] });
    cleanUps.unshift(server.stop);
    const database = await createTestDatabase(server);
    const proxy = await FaultProxy.start(database);
    cleanUps.unshift(() => proxy.close());
    proxy.logging = false;
    const supervisor = await startSupervisor();
    cleanUps.unshift(supervisor.close);
    const built = buildBank(supervisor);
    const entry = options.afterCommit ? withoutOutbox(built) : built;
    const start = () =>
      startBank(supervisor, entry, {
        DATABASE_URL: database.urlVia(proxy),
        ...DEADLINES,
        ...(naive && { DATABASE_VERIFY_COMMIT: 'false' }),
      });
    let bank = await start();

    const accountIds = await openAccounts(bank.url, ACCOUNTS);
    const opening = await readBooks((sql) => database.admin(sql));
    const load = new Load({ urls: [bank.url], accountIds, seed, clients: CLIENTS, naive });
    const restartApp = () =>
      load.duringRestart(async () => {
        if (!bank.isRunning()) throw new Error(`The app died:\n${bank.output().slice(-2_000)}`);
        await bank.kill();
        bank = await start();
        return bank.url;
      });
    const startedAt = performance.now();
    const { struck, recovery } = await loadAndStrike(options, { server, proxy, load, restartApp });
    const seconds = (performance.now() - startedAt) / 1000;

    await drainOutbox((sql) => database.admin(sql));
    const leaks = await checkLeaks(
      bank,
      () => proxy.connections,
      (sql) => database.admin(sql),
    );
    const shutdown = await checkShutdown(bank);
    const closing = await readBooks((sql) => database.admin(sql));
    const [{ version }] = await database.admin('select version() as version');
    const books = checkBooks({ opening, closing, sent: load.sent });
    const checks = [...books, recovery, leaks, shutdown];
    return { serverVersion: version, seconds, sent: load.sent, struck, checks };
  } finally {
    for (const cleanUp of cleanUps) await cleanUp();
  }
}

async function loadAndStrike(
  { seed, transfers, faults, only, onProgress }: ChaosOptions,
  target: Target,
) {
  const { counts } = target.load;
  const struck: FaultKind[] = [];
  const recovery: Check = { claim: 'The bank recovered from every fault', violations: [] };
  let isStriking = true;
  const striking = runFaults(
    seed,
    planFaults(seed, faults, transfers, only && [only]),
    target,
    struck,
  )
    .catch((error) =>
      recovery.violations.push(`after [${struck.slice(-3).join(', ')}]: ${error.message}`),
    )
    .finally(() => (isStriking = false));
  const ticker = setInterval(() => onProgress?.(counts, struck.length), 1_000);
  await target.load.run(
    () => recovery.violations.length === 0 && (isStriking || counts.started < transfers),
  );
  await striking;
  clearInterval(ticker);
  return { struck, recovery };
}
