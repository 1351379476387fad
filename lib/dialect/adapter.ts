import {
  type DatabaseConnection,
  type Kysely,
  type MigrationLockOptions,
  MysqlAdapter,
} from 'kysely';
import type { Settings } from '../config/settings.js';
import type { ConnectionHandle } from './connection-handle.js';
import { MigrationInterceptor } from './migrations/interceptor.js';
import { MigrationLock } from './migrations/lock.js';

export { migrationLockName } from './migrations/lock.js';

type LockOptions = Pick<MigrationLockOptions, 'lockTable' | 'lockTableSchema'>;

/** Kysely's MySQL adapter, with RETURNING and with a migration lock that is checked. */
export class SteadyAdapter extends MysqlAdapter {
  readonly #lockTimeoutMs: number;
  /** A holder may take its lock again. */
  readonly #held = new WeakMap<DatabaseConnection, { lock: MigrationLock; depth: number }>();

  constructor(settings: Settings) {
    super();
    this.#lockTimeoutMs = settings.migrations.lockTimeoutMs;
  }

  /** Kysely sends the clause either way; this makes it return the rows. MySQL refuses the SQL. */
  override get supportsReturning(): boolean {
    return true;
  }

  override acquireMigrationLock<DB>(db: Kysely<DB>, options: LockOptions): Promise<void> {
    return db.getExecutor().provideConnection(async (connection) => {
      const held = this.#held.get(connection);
      if (held) {
        held.depth++;
        return;
      }
      const handle = connection as ConnectionHandle;
      const lock = await MigrationLock.acquire(
        handle,
        this.#lockTimeoutMs,
        options.lockTableSchema,
      );
      this.#held.set(handle, { lock, depth: 1 });
      handle.isExemptFromTimeouts = true;
      handle.interceptor = new MigrationInterceptor(lock, options);
    });
  }

  /** Kysely also calls this after a failed acquire, and would report its error in place of the first. */
  override releaseMigrationLock<DB>(db: Kysely<DB>): Promise<void> {
    return db.getExecutor().provideConnection(async (connection) => {
      const held = this.#held.get(connection);
      if (!held || --held.depth > 0) return;
      const handle = connection as ConnectionHandle;
      this.#held.delete(handle);
      handle.isExemptFromTimeouts = false;
      handle.interceptor = undefined;
      // If this fails, the lock goes when the pool resets or closes the connection.
      await held.lock.release().catch(() => {});
    });
  }
}
