import { ConnectionError } from '../../errors/connection-errors.js';
import { StatementRefusedError } from '../../errors/input-errors.js';
import {
  DeadlockError,
  LockTimeoutError,
  QueryTimeoutError,
  ReadOnlyError,
} from '../../errors/query-errors.js';
import type { Session } from '../../connection/mysql/session.js';
import type { Statement } from '../../support/sql/statement.js';
import { currentContext } from '../state/context.js';
import type { TransactionScope } from '../state/transaction-scope.js';
import { needsGuard, reviewGuarded } from './guarded-statement.js';

/** Marks what has to roll back, and gives the error to throw. `session` is set if it was sent. */
export async function recordFailure(
  scope: TransactionScope,
  statement: Statement,
  error: unknown,
  session: Session | undefined,
  wasOpen: boolean,
): Promise<unknown> {
  const { transaction } = scope;
  const { reporter } = transaction.runtime;
  if (session) {
    const isRefused = error instanceof StatementRefusedError;
    if (needsGuard(scope, statement)) {
      if (isRefused || (error instanceof ConnectionError && !error.inFlight))
        transaction.procedureGuard = undefined;
      else transaction.procedureGuard!.failure = error;
    }
    if (!isRefused) {
      reporter.failed(statement, session, error, transaction.unitId);
      await examine(scope, statement, error, session, wasOpen);
    }
  }
  const thrown = (session && transaction.unknownOutcome) ?? error;
  scope.noteFailure(thrown, statement.template.mayStore, currentContext().attempt);
  return reporter.attribute(thrown, statement);
}

/** Most errors undo only their statement. Whether this one did is asked, not assumed. */
async function examine(
  scope: TransactionScope,
  statement: Statement,
  error: unknown,
  session: Session,
  wasOpen: boolean,
): Promise<void> {
  const { transaction, level } = scope;
  const isFailover = error instanceof ReadOnlyError && error.transient;
  const isGuarded = needsGuard(scope, statement);
  try {
    if (!session.isOpen || error instanceof DeadlockError || isFailover) {
      transaction.root.fail(error);
      return await transaction.checkProcedure();
    }
    // The caller did not ask for these limits, so its code cannot do without the statement.
    if (
      error instanceof QueryTimeoutError ||
      (error instanceof LockTimeoutError && error.transient)
    ) {
      level.fail(error);
    }
    if (!wasOpen && !isGuarded) return;
    // An error carries no status flags. Unlike any other statement, this leaves its warnings.
    await session.control('show warnings', transaction.cancelToken);
    if (isGuarded) await reviewGuarded(scope, session);
    else if (!session.inTransaction) transaction.root.fail(error);
  } catch (probeError) {
    transaction.root.fail(probeError);
  }
}
