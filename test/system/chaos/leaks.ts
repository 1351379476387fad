import { setTimeout as sleep } from 'node:timers/promises';
import type { Bank } from './bank.js';
import type { Check } from './checker.js';
import { call } from './http.js';
import { holdsWithin } from './until.js';

const SETTLE_MS = 20_000;
/** Longer than a lease and the waits after several failed attempts. */
const STALLED_MS = 60_000;

/** Runs a statement in the bank's database, past the app. */
type Admin = (sql: string) => Promise<unknown>;

/** Waits until the outbox is empty, or has stopped shrinking. The verdict on receipts follows. */
export async function drainOutbox(query: (sql: string) => Promise<any[]>): Promise<void> {
  const count = async () => Number((await query('select count(*) as n from steady_outbox'))[0].n);
  for (let left = await count(); left > 0; left = await count()) {
    // Counting a long backlog without a pause would take the CPU that the worker needs.
    await sleep(left / 50);
    if (!(await holdsWithin(STALLED_MS, async () => (await count()) < left))) return;
  }
}

/** Looks at an app without load from three sides: its pool, its sockets and the server. */
export async function checkLeaks(
  bank: Bank,
  countSockets: () => number,
  admin: Admin,
): Promise<Check> {
  let violations: string[] = [];
  await holdsWithin(SETTLE_MS, async () => {
    const health = await call(`${bank.url}/health`);
    const { inUse, waiting, total } = health.body.details?.database.pool ?? {};
    const sockets = countSockets();
    violations = [
      health.status !== 200 && `/health gives ${JSON.stringify(health)}`,
      inUse !== 0 && `${inUse} connections are in use`,
      waiting !== 0 && `${waiting} callers are waiting`,
      sockets !== total && `the app has ${sockets} sockets open, and its pool knows of ${total}`,
      (await isAnyRowLocked(admin)) && 'an abandoned transaction still holds locks',
    ].filter((violation) => violation !== false);
    return violations.length === 0;
  });
  return { claim: 'No connection leaked', violations };
}

export async function checkShutdown(bank: Bank): Promise<Check> {
  const claim = 'The app never died by itself, and stopped on SIGTERM';
  if (!bank.isRunning()) return { claim, violations: [`it died:\n${bank.output().slice(-2_000)}`] };
  void bank.stop();
  const stopped = await holdsWithin(SETTLE_MS, () => !bank.isRunning());
  return { claim, violations: stopped ? [] : [`it still ran after ${SETTLE_MS} ms`] };
}

async function isAnyRowLocked(admin: Admin): Promise<boolean> {
  await admin('set innodb_lock_wait_timeout = 1');
  try {
    await admin('select id from account for update');
    await admin('select count(*) from steady_idempotency_keys for update');
    return false;
  } catch (error) {
    const { code } = error as { code?: string };
    if (code === 'ER_LOCK_WAIT_TIMEOUT') return true;
    if (code === 'ER_NO_SUCH_TABLE') return false;
    throw error;
  }
}
