import { createHash } from 'node:crypto';
import { MigrationError } from '../../errors/migration-error.js';
import { backoffMs } from '../../support/timing/backoff.js';
import { now } from '../../support/timing/clock.js';
import { pause } from '../../support/timing/pause.js';
import type { ConnectionHandle } from '../connection-handle.js';
import { ignoreRefusal, send } from './control.js';

/**
 * Releases of an app must agree on this name. It is hashed to stay within MySQL's 64 characters,
 * and in lower case since a server may take two spellings for one database.
 */
export function migrationLockName(database: string): string {
  const digest = createHash('sha256').update(database.toLowerCase()).digest('hex');
  return `steady_migrations:${digest.slice(0, 40)}`;
}

/**
 * Replaces Kysely's migration lock, which is server-wide and unchecked. The lock lives and dies
 * with the one connection that runs the migrations, and a handle never reconnects once it has
 * been used, so no statement of a run can go out without the lock.
 *
 * Each statement is a bare SELECT of one lock function, as Vitess requires.
 */
export async function takeLock(
  handle: ConnectionHandle,
  database: string,
  lockTimeoutMs: number,
): Promise<void> {
  const name = migrationLockName(database);
  const deadline = now() + lockTimeoutMs;
  // It polls, as a wait on the server could not be told from a silent socket.
  for (let tries = 0; ; tries++) {
    const [answer] = await send(handle, 'select get_lock(?, 0)', name);
    if (answer?.[0] === '1') return;
    if (now() >= deadline) break;
    await pause(Math.max(0, Math.min(backoffMs(tries, 20, 500), deadline - now())), undefined);
  }
  const rows = await send(handle, 'select is_used_lock(?)', name).catch(ignoreRefusal);
  // TiDB answers 1, whoever holds it.
  const holder = Number(rows?.[0]?.[0]);
  throw new MigrationError(
    `The migration lock of database "${database}" was not free within ${lockTimeoutMs} ms ` +
      '(migrations.lockTimeoutMs), so no migration was run.' +
      (holder > 1 ? ` Connection ${holder} on the server holds it.` : ''),
  );
}

export async function releaseLock(handle: ConnectionHandle, database: string): Promise<void> {
  // If this fails, the lock goes when the pool resets or closes the connection.
  await send(handle, 'select release_lock(?)', migrationLockName(database)).catch(() => {});
}
