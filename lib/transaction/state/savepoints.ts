import { settlesWithin } from '../../support/timing/within.js';
import { GRACE_MS } from './pending-work.js';
import type { SavepointLevel } from './savepoint-level.js';
import type { Transaction } from './transaction.js';

// Named by depth. The next savepoint at that depth replaces it, so none needs releasing.
const savepointOf = (level: SavepointLevel): string => `steady_level_${level.depth}`;

/** Sets the savepoints that are missing down to `level`. The caller has the turn. */
export async function setSavepoints(
  { statementQueue, session, cancelToken }: Transaction,
  level: SavepointLevel,
): Promise<void> {
  // Levels can be released meanwhile, so the next one is looked for each time.
  while (level.effective !== statementQueue.current) {
    level.assertAlive();
    let next = level.effective;
    while (next.parent !== statementQueue.current) next = next.parent!;
    statementQueue.current = next;
    await session!.control(`savepoint ${savepointOf(next)}`, cancelToken);
  }
}

/** Makes a savepoint's work part of its parent's. */
export function releaseSavepoint(transaction: Transaction, level: SavepointLevel): void {
  const { statementQueue } = transaction;
  transaction.endStreamIn(level);
  level.moveTo('released');
  statementQueue.current = statementQueue.current.effective;
  statementQueue.advance();
}

/** Never rejects: if it fails, the whole transaction is marked for rollback. */
export async function rollBackSavepoint(
  transaction: Transaction,
  level: SavepointLevel,
): Promise<void> {
  const { root, statementQueue } = transaction;
  // COMMIT must not overtake this.
  const parent = level.parent!;
  parent.countPending(1);
  transaction.endStreamIn(level);
  await settlesWithin(level.pending.idle(), GRACE_MS);
  level.moveTo('rolled-back');
  transaction.endStreamIn(level);
  statementQueue.discard(level);
  if (statementQueue.current.isWithin(level)) {
    await statementQueue.enter(level);
    try {
      // Rolling back would remove the guard's savepoint as well.
      if (transaction.procedureGuard) await transaction.checkProcedure();
      if (!root.fault && !root.isRolledBack && statementQueue.current.isWithin(level)) {
        const sql = `rollback to ${savepointOf(level)}`;
        await transaction.session?.control(sql, transaction.cancelToken);
      }
    } catch (error) {
      root.fail(error);
    }
    if (statementQueue.current.isWithin(level)) statementQueue.current = level.parent!;
    statementQueue.leave();
  }
  transaction.notify('rolledBack');
  parent.countPending(-1);
}
