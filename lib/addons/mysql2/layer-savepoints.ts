import type { ConnectionHandle } from '../../dialect/connection-handle.js';
import { StatementRefusedError } from '../../errors/input-errors.js';
import type { SavepointLevel } from '../../transaction/state/savepoint-level.js';
import type { TransactionScope } from '../../transaction/state/transaction-scope.js';
import type { LayerQuery } from './layer.js';
import type { SavepointCommand } from './transaction-command.js';
import { UndoLog } from './undo-log.js';

interface Savepoint {
  readonly serverName: string;
  readonly level: SavepointLevel;
  readonly hooksBefore: number;
  readonly undoStepsBefore: number;
}

/** Counts for each transaction, so that its statements have few distinct texts. */
const lastNumbers = new WeakMap<object, number>();

/**
 * The savepoints of one borrowed connection. Several such connections can share a transaction, and
 * each starts its names anew, so the server gets names that are unique.
 */
export class LayerSavepoints {
  readonly #byName = new Map<string, Savepoint>();

  async run(
    { type, name }: SavepointCommand,
    query: LayerQuery,
    handle: ConnectionHandle,
    scope: TransactionScope,
  ): Promise<void> {
    const { transaction, level } = scope;
    // All of it will roll back. An error here would only hide the first one from the layer's caller.
    if (type === 'rollback to' && (transaction.root.failure ?? level.failure)) return;
    if (type === 'savepoint') this.#byName.set(name, this.#create(scope));
    const savepoint = this.#byName.get(name);
    try {
      if (savepoint && !savepoint.level.isWithin(level)) throw crossesNestedTransaction();
      const sql = savepoint ? `${type} ${savepoint.serverName}` : query.sql;
      await handle.executeQuery({ ...query, sql });
      if (savepoint && type === 'rollback to') {
        transaction.hooks?.rollBackTo(savepoint.hooksBefore);
        UndoLog.of(transaction).rollBackTo(savepoint.undoStepsBefore);
      }
    } catch (error) {
      // Knex takes a missing savepoint for success, though other work may have been undone with it.
      if (savepoint && type !== 'savepoint' && !transaction.isCommitting) {
        const affected = level.isWithin(savepoint.level) ? savepoint.level : level;
        affected.fail(error);
      }
      throw error;
    }
  }

  #create({ transaction, level }: TransactionScope): Savepoint {
    const number = (lastNumbers.get(transaction) ?? 0) + 1;
    lastNumbers.set(transaction, number);
    const hooksBefore = transaction.hooks?.count ?? 0;
    const undoStepsBefore = UndoLog.of(transaction).count;
    return { serverName: `steady_layer_${number}`, level, hooksBefore, undoStepsBefore };
  }
}

function crossesNestedTransaction(): StatementRefusedError {
  return new StatementRefusedError(
    'This savepoint was set outside the running Propagation.Nested transaction. Release it or ' +
      'roll back to it after that one has ended.',
  );
}
