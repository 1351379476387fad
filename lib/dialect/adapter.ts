import {
  type DatabaseConnection,
  type Kysely,
  type MigrationLockOptions,
  MysqlAdapter,
} from 'kysely';
import type { Settings } from '../config/settings.js';
import { MigrationError } from '../errors/migration-error.js';
import type { ConnectionHandle } from './connection-handle.js';
import { MigrationInterceptor } from './migrations/interceptor.js';
import { releaseLock, takeLock } from './migrations/lock.js';
import { SessionSnapshot } from './migrations/session-snapshot.js';

export { migrationLockName } from './migrations/lock.js';

type LockOptions = Pick<MigrationLockOptions, 'lockTable' | 'lockTableSchema'>;

/** Kysely's MySQL adapter, with RETURNING and with a migration lock that is checked. */
export class SteadyAdapter extends MysqlAdapter {
  readonly #lockTimeoutMs: number;
  /** A holder may take its lock again. */
  readonly #held = new WeakMap<DatabaseConnection, { database: string; depth: number }>();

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
      const snapshot = await SessionSnapshot.take(handle);
      const database = options.lockTableSchema ?? snapshot.database;
      if (database === undefined) {
        throw new MigrationError('Migrations need a database. Name one in the URL.');
      }
      await takeLock(handle, database, this.#lockTimeoutMs);
      this.#held.set(handle, { database, depth: 1 });
      handle.isExemptFromTimeouts = true;
      handle.interceptor = new MigrationInterceptor(handle, snapshot, options);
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
      await releaseLock(handle, held.database);
    });
  }
}
