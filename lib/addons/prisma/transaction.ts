import type { IsolationLevel } from 'kysely';
import { ConnectionHandle } from '../../dialect/connection-handle.js';
import { templateOf } from '../../support/sql/template.js';
import { currentContext } from '../../transaction/state/context.js';
import type { Answer } from '../mysql2/client.js';
import type { Call, Layer } from '../mysql2/layer.js';
import { LayerSavepoints } from '../mysql2/layer-savepoints.js';
import type { SavepointCommand } from '../mysql2/transaction-command.js';
import { throwForPrisma } from './errors.js';
import { Queryable } from './queryable.js';
import { reportUnknownOutcome } from './standalone-call.js';
import { announceTransaction } from './transaction-callback.js';
import { affectedRowsOf } from './results.js';

/**
 * A transaction that Prisma starts, for `$transaction` or around the statements of one call. It is
 * a `db.transaction()`: inside a unit of work it joins, and sends neither BEGIN nor COMMIT.
 */
export class PrismaTransaction extends Queryable {
  /** Has Prisma call `commit` and `rollback`, instead of sending them as SQL. */
  readonly options = { usePhantomQuery: true };
  readonly #layer: Layer;
  readonly #handle: ConnectionHandle;
  readonly #savepoints = new LayerSavepoints();
  readonly #attempt = currentContext().attempt;
  /** The statements that have changed a row, or still may. */
  #writes = 0;
  /** Most likely what makes Prisma roll back. */
  #lastError: unknown;
  #onRolledBack: (() => void) | undefined;

  constructor(layer: Layer, isolationLevel: string | undefined) {
    super();
    this.#layer = layer;
    this.#handle = new ConnectionHandle(layer.manager);
    this.#handle.begin({ isolationLevel: isolationLevel?.toLowerCase() as IsolationLevel });
    const scope = layer.manager.currentScope();
    if (scope) announceTransaction(scope, new Promise((end) => (this.#onRolledBack = end)));
  }

  async commit(): Promise<void> {
    try {
      await this.#handle.commit();
    } catch (error) {
      await this.#rollBack(error);
      throwForPrisma(error);
    }
    await this.#handle.release();
  }

  async rollback(): Promise<void> {
    // With nothing to undo, as after a plain create that met P2002, the unit of work can go on.
    if (this.#handle.isInUnitOfWork && this.#writes === 0) await this.commit().catch(() => {});
    else await this.#rollBack(this.#lastError);
    this.#onRolledBack?.();
  }

  createSavepoint(name: string): Promise<void> {
    return this.#savepoint({ type: 'savepoint', name });
  }

  rollbackToSavepoint(name: string): Promise<void> {
    return this.#savepoint({ type: 'rollback to', name });
  }

  releaseSavepoint(name: string): Promise<void> {
    return this.#savepoint({ type: 'release savepoint', name });
  }

  protected async execute(call: Call): Promise<Answer> {
    const query = this.#layer.compile(call, this.#handle.scope);
    const { kind, mayStore } = templateOf(query.sql);
    let hasWritten = mayStore;
    if (mayStore) this.#writes++;
    try {
      await this.#handle.executeQuery(query);
      const answer: Answer = [query.raw.result, query.raw.fields];
      if (kind === 'write') hasWritten = affectedRowsOf(answer) > 0;
      return answer;
    } catch (error) {
      this.#lastError = error;
      if (kind === 'write') hasWritten = false;
      throw error;
    } finally {
      if (mayStore && !hasWritten) this.#writes--;
    }
  }

  #savepoint(command: SavepointCommand): Promise<void> {
    const scope = this.#handle.scope!;
    const input = `${command.type} ${command.name}`;
    const query = this.#layer.compile({ method: 'query', input, values: undefined }, scope);
    return this.#savepoints.run(command, query, this.#handle, scope).catch(throwForPrisma);
  }

  /** Prisma drops the error of a rollback, which here means that a procedure may have committed. */
  async #rollBack(cause: unknown): Promise<void> {
    await this.#handle.rollback(cause).catch((error) => reportUnknownOutcome(this.#attempt, error));
    await this.#handle.release();
  }
}
