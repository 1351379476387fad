import {
  CompiledQuery,
  type DatabaseConnection,
  type Driver,
  type TransactionSettings,
} from 'kysely';
import { shutDown } from '../connection/runtime/shut-down.js';
import type { TransactionManager } from '../transaction/transaction-manager.js';
import { ConnectionHandle } from './connection-handle.js';
import type { QueryLog } from './query-log.js';
import type { KyselyQueryOptions } from './route.js';

/** Kysely's driver interface, over handles. */
export class SteadyDriver implements Driver {
  readonly #manager: TransactionManager;
  /** Only a `Database` has one. Any other Kysely instance logs by wrapping `executeQuery`. */
  readonly #log: QueryLog | undefined;

  constructor(manager: TransactionManager, log?: QueryLog) {
    this.#manager = manager;
    this.#log = log;
  }

  /** The pool connects at its first borrow. */
  async init(): Promise<void> {}

  async acquireConnection(options?: KyselyQueryOptions): Promise<DatabaseConnection> {
    options?.signal?.throwIfAborted();
    return new ConnectionHandle(this.#manager, options?.signal);
  }

  async beginTransaction(
    connection: DatabaseConnection,
    settings: TransactionSettings,
  ): Promise<void> {
    const handle = connection as ConnectionHandle;
    handle.begin(settings);
    if (!this.#logs(handle)) return;
    const { isolationLevel, accessMode } = settings;
    const modes = [isolationLevel && `isolation level ${isolationLevel}`, accessMode].filter(
      Boolean,
    );
    if (modes.length > 0) await this.#logged(handle, `set transaction ${modes.join(', ')}`);
    await this.#logged(handle, 'begin');
  }

  commitTransaction(connection: DatabaseConnection): Promise<void> {
    const handle = connection as ConnectionHandle;
    return handle.leaveTransactionAfter(this.#logged(handle, 'commit', handle.commit()), false);
  }

  rollbackTransaction(connection: DatabaseConnection): Promise<void> {
    const handle = connection as ConnectionHandle;
    return handle.leaveTransactionAfter(this.#logged(handle, 'rollback', handle.rollback()), true);
  }

  savepoint(connection: DatabaseConnection, name: string): Promise<void> {
    return this.#savepointCommand(connection, 'savepoint', name);
  }

  rollbackToSavepoint(connection: DatabaseConnection, name: string): Promise<void> {
    return this.#savepointCommand(connection, 'rollback to', name);
  }

  releaseSavepoint(connection: DatabaseConnection, name: string): Promise<void> {
    return this.#savepointCommand(connection, 'release savepoint', name);
  }

  releaseConnection(connection: DatabaseConnection): Promise<void> {
    return (connection as ConnectionHandle).release();
  }

  destroy(): Promise<void> {
    return shutDown([this.#manager.runtime]);
  }

  async #savepointCommand(
    connection: DatabaseConnection,
    verb: string,
    name: string,
  ): Promise<void> {
    const query = CompiledQuery.raw(`${verb} \`${name.replaceAll('`', '``')}\``);
    const run = (): Promise<unknown> => connection.executeQuery(query);
    await (this.#log?.observe(query, run) ?? run());
  }

  #logs(handle: ConnectionHandle): boolean {
    return this.#log !== undefined || Object.hasOwn(handle, 'executeQuery');
  }

  /** Logs a step as the statement that Kysely's own driver sends for it. */
  #logged(handle: ConnectionHandle, sql: string, step = Promise.resolve()): Promise<void> {
    if (!this.#logs(handle)) return step;
    const query = CompiledQuery.raw(sql);
    if (this.#log) return this.#log.observe(query, () => step);
    // The step decides the outcome, also if the logger throws.
    const outcome = (): Promise<void> => step;
    return handle.executeQuery({ ...query, standsFor: step }).then(outcome, outcome);
  }
}
