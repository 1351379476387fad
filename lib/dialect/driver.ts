import {
  CompiledQuery,
  type DatabaseConnection,
  type Driver,
  type TransactionSettings,
} from 'kysely';
import { shutDown } from '../connection/runtime/shut-down.js';
import type { TransactionManager } from '../transaction/transaction-manager.js';
import { ConnectionHandle } from './connection-handle.js';

async function savepointCommand(
  connection: DatabaseConnection,
  verb: string,
  name: string,
): Promise<void> {
  await connection.executeQuery(CompiledQuery.raw(`${verb} \`${name.replaceAll('`', '``')}\``));
}

/** Kysely's driver interface, over handles. */
export class SteadyDriver implements Driver {
  readonly #manager: TransactionManager;

  constructor(manager: TransactionManager) {
    this.#manager = manager;
  }

  /** The pool connects at its first borrow. */
  async init(): Promise<void> {}

  async acquireConnection(): Promise<DatabaseConnection> {
    return new ConnectionHandle(this.#manager);
  }

  async beginTransaction(
    connection: DatabaseConnection,
    settings: TransactionSettings,
  ): Promise<void> {
    (connection as ConnectionHandle).begin(settings);
  }

  commitTransaction(connection: DatabaseConnection): Promise<void> {
    return (connection as ConnectionHandle).commit();
  }

  rollbackTransaction(connection: DatabaseConnection): Promise<void> {
    return (connection as ConnectionHandle).rollback();
  }

  savepoint(connection: DatabaseConnection, name: string): Promise<void> {
    return savepointCommand(connection, 'savepoint', name);
  }

  rollbackToSavepoint(connection: DatabaseConnection, name: string): Promise<void> {
    return savepointCommand(connection, 'rollback to', name);
  }

  releaseSavepoint(connection: DatabaseConnection, name: string): Promise<void> {
    return savepointCommand(connection, 'release savepoint', name);
  }

  releaseConnection(connection: DatabaseConnection): Promise<void> {
    return (connection as ConnectionHandle).release();
  }

  destroy(): Promise<void> {
    return shutDown([this.#manager.runtime]);
  }
}
