import type { ConnectionProvider, DatabaseConnection } from 'kysely';
import type { ConnectionHandle } from './connection-handle.js';
import { ExclusiveUse } from './migrations/exclusive-use.js';

type Consumer<Result> = (connection: DatabaseConnection) => Promise<Result>;

/**
 * Wraps the provider of a `trx` or a `db.connection()`, which serves one caller at a time.
 *
 * A transaction has a queue of its own, and must see each step at once: if `commit` waited in
 * Kysely's queue for a write, the next write of the same work would wait behind it, unseen.
 */
export class BoundProvider implements ConnectionProvider {
  readonly #serial: ConnectionProvider;
  #handle: ConnectionHandle | undefined;
  #servesTransaction = false;

  constructor(serial: ConnectionProvider) {
    this.#serial = serial;
  }

  provideConnection<Result>(consumer: Consumer<Result>): Promise<Result> {
    if (this.#servesTransaction) return consumer(this.#handle!);
    const refusal = this.#handle?.interceptor && ExclusiveUse.refusalFor(this);
    if (refusal) return Promise.reject(refusal);
    return this.#serial.provideConnection((connection) => {
      if (!this.#handle) {
        this.#handle = connection as ConnectionHandle;
        // A connection() is first used before any transaction on it, and a trx after its begin.
        this.#servesTransaction = this.#handle.hasTransaction;
      }
      if (!this.#handle.interceptor || this.#servesTransaction) return consumer(connection);
      return ExclusiveUse.run(this.#handle, this, () => consumer(connection));
    });
  }

  /**
   * Inside a unit of work, a statement that waits for a savepoint to end would keep that
   * savepoint's own statements in Kysely's queue for good.
   */
  provideForStatement<Result>(consumer: Consumer<Result>): Promise<Result> {
    const handle = this.#handle;
    return handle?.isInUnitOfWork && !handle.hasTransaction
      ? consumer(handle)
      : this.provideConnection(consumer);
  }
}
