import { createHash } from 'node:crypto';
import {
  CompiledQuery,
  type DatabaseConnection,
  type Kysely,
  type MigrationLockOptions,
  MysqlAdapter,
} from 'kysely';
import type { Settings } from '../config/settings.js';
import { MigrationError } from '../errors/migration-error.js';
import { backoffMs } from '../support/timing/backoff.js';
import { pause } from '../support/timing/pause.js';
import { withQueryOptions } from '../transaction/query-options.js';
import { now } from '../support/timing/clock.js';
import type { ConnectionHandle } from './connection-handle.js';

/** The lock's own statements keep a deadline even where the app has lifted the query timeout. */
const FALLBACK_TIMEOUT_MS = 30_000;

type LockOptions = Pick<MigrationLockOptions, 'lockTableSchema'>;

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
 * with the connection that runs the migrations, and a handle never reconnects once it has been
 * used, so no statement of a run can go out without the lock.
 */
export class SteadyAdapter extends MysqlAdapter {
  readonly #lockTimeoutMs: number;
  readonly #statementTimeoutMs: number;
  /** A holder may take its lock again. */
  readonly #held = new WeakMap<DatabaseConnection, { readonly name: string; depth: number }>();

  constructor(settings: Settings) {
    super();
    this.#lockTimeoutMs = settings.migrations.lockTimeoutMs;
    this.#statementTimeoutMs = settings.queryTimeoutMs || FALLBACK_TIMEOUT_MS;
  }

  override acquireMigrationLock<DB>(db: Kysely<DB>, options: LockOptions): Promise<void> {
    return db.getExecutor().provideConnection(async (handle) => {
      const lock = this.#held.get(handle) ?? { name: await this.#take(handle, options), depth: 0 };
      lock.depth++;
      this.#held.set(handle, lock);
      (handle as ConnectionHandle).isExemptFromTimeouts = true;
    });
  }

  /** Kysely also calls this after a failed acquire, and would report its error in place of the first. */
  override releaseMigrationLock<DB>(db: Kysely<DB>): Promise<void> {
    return db.getExecutor().provideConnection(async (handle) => {
      const lock = this.#held.get(handle);
      if (!lock || --lock.depth > 0) return;
      this.#held.delete(handle);
      (handle as ConnectionHandle).isExemptFromTimeouts = false;
      // If this fails, the lock goes when the pool resets or closes the connection.
      await this.#select(handle, 'release_lock(?)', lock.name).catch(() => {});
    });
  }

  /** Asks again and again, as a wait on the server could not be told from a silent socket. */
  async #take(handle: DatabaseConnection, { lockTableSchema }: LockOptions): Promise<string> {
    const deadline = now() + this.#lockTimeoutMs;
    const database = lockTableSchema ?? (await this.#select(handle, 'database()'));
    if (database === undefined) {
      throw new MigrationError('Migrations need a database. Name one in the URL.');
    }
    const name = migrationLockName(database);
    for (let tries = 0; (await this.#select(handle, 'get_lock(?, 0)', name)) !== '1'; tries++) {
      if (now() >= deadline) {
        const holder = await this.#select(handle, 'is_used_lock(?)', name);
        throw new MigrationError(
          `The migration lock of database "${database}" was not free within ` +
            `${this.#lockTimeoutMs} ms (migrations.lockTimeoutMs), so no migration was run.` +
            (holder === undefined ? '' : ` Connection ${holder} on the server holds it.`),
        );
      }
      await pause(Math.max(0, Math.min(backoffMs(tries, 20, 500), deadline - now())), undefined);
    }
    return name;
  }

  async #select(
    handle: DatabaseConnection,
    expression: string,
    ...parameters: string[]
  ): Promise<string | undefined> {
    const query = CompiledQuery.raw(`select ${expression} as answer`, parameters);
    const { rows } = await withQueryOptions({ timeoutMs: this.#statementTimeoutMs }, () =>
      handle.executeQuery<{ answer: string | number | null }>(query),
    );
    return rows[0]?.answer?.toString();
  }
}
