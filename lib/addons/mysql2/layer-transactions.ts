import { CompiledQuery, type TransactionSettings } from 'kysely';
import type { ConnectionHandle } from '../../dialect/connection-handle.js';
import { StatementRefusedError } from '../../errors/input-errors.js';
import { QueryError } from '../../errors/query-errors.js';
import type { Template } from '../../support/sql/template.js';
import type { LayerQuery } from './layer.js';
import { LayerSavepoints } from './layer-savepoints.js';
import { type TransactionCommand, transactionCommandOf } from './transaction-command.js';

const SYNTAX_ERROR = 1064;

const internal = (sql: string, ...values: unknown[]): CompiledQuery & { isInternal: true } => ({
  ...CompiledQuery.raw(sql, values),
  isInternal: true,
});

/**
 * Runs a borrowed connection's statements. A layer sends BEGIN, COMMIT and their kin as text, and
 * they become the steps of a `db.transaction()`.
 */
export class LayerTransactions {
  /** The COMMIT or ROLLBACK that is under way. It never rejects. */
  ending: Promise<void> | undefined;
  rollbacks = 0;
  readonly #handle: ConnectionHandle;
  /** `failed` awaits the ROLLBACK that layers send after a failed BEGIN or COMMIT. */
  #state: 'none' | 'open' | 'failed' = 'none';
  #nextSettings: TransactionSettings | undefined;
  #savepoints: LayerSavepoints | undefined;
  /** Most likely what makes the layer roll back. */
  #lastError: unknown;

  constructor(handle: ConnectionHandle) {
    this.#handle = handle;
  }

  get isOpen(): boolean {
    return this.#state === 'open';
  }

  /** Whether the statement ends the layer's own transaction first, as it would on the server. */
  commitsFirst({ kind, verb }: Template): boolean {
    if (kind !== 'implicit-commit' || this.#state !== 'open') return false;
    // SET and UNLOCK commit only in some cases, and so are refused as in any transaction.
    return !this.#handle.isInUnitOfWork && verb !== 'set' && verb !== 'unlock';
  }

  execute(query: LayerQuery, template: Template): Promise<unknown> | undefined {
    const { kind, verb } = template;
    const mayBeCommand = kind === 'transaction' || kind === 'savepoint' || verb === 'set';
    const command = mayBeCommand ? transactionCommandOf(query.sql) : undefined;
    if (command) return this.#control(command, query);
    return this.commitsFirst(template)
      ? this.#commitAndRun(query)
      : this.#handle.executeQuery(query);
  }

  noteFailure(error: unknown): void {
    this.#lastError = error;
  }

  /** The migrations of TypeORM and Knex run DDL between BEGIN and COMMIT. */
  async #commitAndRun(query: LayerQuery): Promise<unknown> {
    if (this.#handle.scope?.transaction.hasWritten && query.parameters.length === 0) {
      // The server commits nothing for a statement that it cannot parse.
      const check = internal('prepare steady_syntax_check from ?', query.sql);
      await this.#handle.executeQuery(check).catch((error: unknown) => {
        if (error instanceof QueryError && error.errno === SYNTAX_ERROR) throw error;
      });
    }
    await this.#commit();
    return this.#handle.executeQuery(query);
  }

  #control(command: TransactionCommand, query: LayerQuery): Promise<unknown> | undefined {
    switch (command.type) {
      case 'set':
        this.#assertNoneIsOpen('SET TRANSACTION');
        this.#nextSettings = { ...this.#nextSettings, ...command.settings };
        return undefined;
      case 'begin':
        return this.#begin(command.settings, command.snapshot);
      case 'commit':
      case 'rollback':
        return this.#end(command.type, query);
      default: {
        const { scope } = this.#handle;
        if (!scope) return this.#handle.executeQuery(query);
        return (this.#savepoints ??= new LayerSavepoints()).run(
          command,
          query,
          this.#handle,
          scope,
        );
      }
    }
  }

  #begin(own: TransactionSettings, snapshot: boolean): Promise<unknown> | undefined {
    this.#assertNoneIsOpen('BEGIN');
    const settings = { ...this.#nextSettings, ...own };
    this.#nextSettings = this.#savepoints = this.#lastError = undefined;
    this.#state = 'failed';
    if (snapshot && this.#handle.isInUnitOfWork) {
      throw new StatementRefusedError(
        'WITH CONSISTENT SNAPSHOT cannot join a unit of work, whose snapshot starts at its first ' +
          'read. Leave it out, or use Propagation.NotSupported.',
      );
    }
    this.#handle.begin(settings, snapshot);
    this.#state = 'open';
    // Only a statement makes the transaction begin on the server.
    if (!snapshot) return undefined;
    return this.#handle.executeQuery(internal('do 0')).catch(async (error: unknown) => {
      await this.#rollback();
      throw error;
    });
  }

  #end(verb: 'commit' | 'rollback', query: LayerQuery): Promise<unknown> | undefined {
    const state = this.#state;
    if (state === 'open') return verb === 'commit' ? this.#commit() : this.#rollback();
    if (state === 'failed' && verb === 'commit') throw this.#lastError;
    if (state === 'none' && !this.ending) return this.#handle.executeQuery(query);
    if (state === 'none' && verb === 'commit') return this.#handle.commit();
    if (state === 'failed') this.#state = 'none';
    return this.ending;
  }

  #commit(): Promise<void> {
    const committing = this.#handle.commit().catch(async (error: unknown) => {
      this.#state = 'failed';
      this.#lastError = error;
      await this.#handle.rollback(error);
      throw error;
    });
    return this.#leaveAfter(committing);
  }

  #rollback(): Promise<void> {
    this.rollbacks++;
    return this.#leaveAfter(this.#handle.rollback(this.#lastError));
  }

  /** Until then a late statement is refused, instead of committing by itself. */
  #leaveAfter(ending: Promise<void>): Promise<void> {
    this.#state = 'none';
    const left = ending.finally(() => {
      this.ending = undefined;
      this.#handle.leaveTransaction();
    });
    this.ending = left.catch(() => {});
    return left;
  }

  #assertNoneIsOpen(what: string): void {
    if (!this.#handle.hasTransaction) return;
    throw new StatementRefusedError(
      `${what} cannot run while this connection has a transaction. Wait for its COMMIT or ` +
        'ROLLBACK first, or use a savepoint.',
    );
  }
}
