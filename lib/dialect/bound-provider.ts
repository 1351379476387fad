import type { ConnectionProvider, DatabaseConnection } from 'kysely';
import type { ConnectionHandle } from './connection-handle.js';

/**
 * Wraps the provider of a `trx` or a `db.connection()`, which serves one caller at a time.
 *
 * A transaction has a queue of its own, and must see each step at once: if `commit` waited in
 * Kysely's queue for a write, the next write of the same work would wait behind it, unseen.
 */
export class BoundProvider implements ConnectionProvider {
  readonly #serial: ConnectionProvider;
  #isUsed = false;
  #transactionHandle: ConnectionHandle | undefined;

  constructor(serial: ConnectionProvider) {
    this.#serial = serial;
  }

  provideConnection<Result>(
    consumer: (connection: DatabaseConnection) => Promise<Result>,
  ): Promise<Result> {
    if (this.#transactionHandle) return consumer(this.#transactionHandle);
    if (this.#isUsed) return this.#serial.provideConnection(consumer);
    this.#isUsed = true;
    return this.#serial.provideConnection((connection) => {
      // A connection() is first used before any transaction on it, and a trx only after its begin.
      const handle = connection as ConnectionHandle;
      if (handle.hasTransaction) this.#transactionHandle = handle;
      return consumer(handle);
    });
  }
}
