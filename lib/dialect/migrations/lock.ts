import { createHash } from 'node:crypto';
import { CompiledQuery } from 'kysely';
import { MigrationError } from '../../errors/migration-error.js';
import { internalStatement } from '../../support/sql/statement.js';
import { backoffMs } from '../../support/timing/backoff.js';
import { now } from '../../support/timing/clock.js';
import { pause } from '../../support/timing/pause.js';
import { withQueryOptions } from '../../transaction/query-options.js';
import type { ConnectionHandle } from '../connection-handle.js';

/** The lock's own statements keep a deadline even where the app has disabled the query timeout. */
const FALLBACK_TIMEOUT_MS = 30_000;

type Answer = { answer: string | number | null };

/**
 * Releases of an app must agree on this name. It is hashed to stay within MySQL's 64 characters,
 * and in lower case since a server may take two spellings for one database.
 */
export function migrationLockName(database: string): string {
  const digest = createHash('sha256').update(database.toLowerCase()).digest('hex');
  return `steady_migrations:${digest.slice(0, 40)}`;
}

function timeoutOf({ runtime }: ConnectionHandle): number {
  return runtime.settings.queryTimeoutMs || FALLBACK_TIMEOUT_MS;
}

async function send(
  handle: ConnectionHandle,
  sql: string,
  parameters: readonly unknown[],
): Promise<string | undefined> {
  const { rows } = await withQueryOptions({ timeoutMs: timeoutOf(handle) }, () =>
    handle.executeQuery<Answer>(CompiledQuery.raw(sql, [...parameters])),
  );
  return rows[0]?.answer?.toString();
}

/**
 * Replaces Kysely's migration lock, which is server-wide and unchecked. The lock lives and dies
 * with the connection that runs a migration, and a handle never reconnects by itself once it has
 * been used, so no statement of a migration can go out without the lock.
 *
 * Cleaning a connection frees its locks. Meanwhile a second connection holds a second lock, the
 * reservation, and whoever gets the first lock during a reservation gives it back.
 */
export class MigrationLock {
  /** The connection's default database, when the lock was taken. */
  readonly defaultDatabase: string | undefined;
  readonly #handle: ConnectionHandle;
  readonly #database: string;
  readonly #name: string;
  readonly #reservation: string;

  private constructor(handle: ConnectionHandle, database: string, defaultDatabase?: string) {
    this.defaultDatabase = defaultDatabase;
    this.#handle = handle;
    this.#database = database;
    this.#name = migrationLockName(database);
    this.#reservation = `${this.#name}:next`;
  }

  static async acquire(
    handle: ConnectionHandle,
    timeoutMs: number,
    schema?: string,
  ): Promise<MigrationLock> {
    const defaultDatabase = await send(handle, 'select database() as answer', []);
    const database = schema ?? defaultDatabase;
    if (database === undefined) {
      throw new MigrationError('Migrations need a database. Name one in the URL.');
    }
    const lock = new MigrationLock(handle, database, defaultDatabase);
    await lock.#take(timeoutMs, undefined);
    return lock;
  }

  /** Runs a statement on the lock's connection, and gives its column `answer`. */
  send(sql: string, ...parameters: unknown[]): Promise<string | undefined> {
    return send(this.#handle, sql, parameters);
  }

  async release(): Promise<void> {
    await this.#select('release_lock(?)', this.#name);
  }

  /** Calls `onLeaving` before it gives up the old connection. Until then a failure changes nothing. */
  moveToCleanConnection(onLeaving: () => void): Promise<void> {
    const handle = this.#handle;
    const timeoutMs = timeoutOf(handle);
    return handle.runtime.primary.withSideSession(async (side) => {
      const selectOnSide = async (expression: string): Promise<string | undefined> => {
        const text = `select ${expression} as answer`;
        const { rows } = await side.execute(
          internalStatement(text, [this.#reservation], timeoutMs),
        );
        return (rows as Answer[])[0]?.answer?.toString();
      };
      const reserver = await selectOnSide('if(get_lock(?, 0), connection_id(), null)');
      try {
        await this.#assertReservedBy(reserver);
        onLeaving();
        await this.release();
        await handle.replaceConnection();
        await this.#assertReservedBy(reserver);
        await this.#take(timeoutMs, reserver);
      } finally {
        await selectOnSide('release_lock(?)').catch(() => {});
      }
    });
  }

  /** A lock belongs to one server, so this also shows that both connections are on the same one. */
  async #assertReservedBy(reserver: string | undefined): Promise<void> {
    if (reserver !== undefined && (await this.#holderOf(this.#reservation)) === reserver) return;
    throw new MigrationError(
      'A new connection did not reach the server that holds the migration lock. Run migrations ' +
        'through one server.',
    );
  }

  /** Asks again and again, as a wait on the server could not be told from a silent socket. */
  async #take(timeoutMs: number, reserver: string | undefined): Promise<void> {
    const deadline = now() + timeoutMs;
    for (let tries = 0; !(await this.#tryTake(reserver)); tries++) {
      if (now() >= deadline) {
        const holder =
          (await this.#holderOf(this.#name)) ?? (await this.#holderOf(this.#reservation));
        throw new MigrationError(
          `The migration lock of database "${this.#database}" was not free within ${timeoutMs} ms` +
            (reserver ? '.' : ' (migrations.lockTimeoutMs), so no migration was run.') +
            (holder === undefined ? '' : ` Connection ${holder} on the server holds it.`),
        );
      }
      await pause(Math.max(0, Math.min(backoffMs(tries, 20, 500), deadline - now())), undefined);
    }
  }

  async #tryTake(reserver: string | undefined): Promise<boolean> {
    if ((await this.#select('get_lock(?, 0)', this.#name)) !== '1') return false;
    const reservedBy = await this.#holderOf(this.#reservation);
    if (reservedBy === undefined || reservedBy === reserver) return true;
    await this.release();
    return false;
  }

  #holderOf(name: string): Promise<string | undefined> {
    return this.#select('is_used_lock(?)', name);
  }

  #select(expression: string, name: string): Promise<string | undefined> {
    return this.send(`select ${expression} as answer`, name);
  }
}
