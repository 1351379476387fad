import {
  TransactionAbortedError,
  TransactionClosedError,
} from '../../errors/transaction-errors.js';
import { withLockTimeout } from '../../connection/mysql/profile.js';
import type { Session } from '../../connection/mysql/session.js';
import type { Statement } from '../../support/sql/statement.js';
import { setSavepoints } from '../state/savepoints.js';
import type { TransactionScope } from '../state/transaction-scope.js';
import { needsGuard, setGuard } from './guarded-statement.js';

/** A false match only puts off a check until the next statement. */
const ASKS_ABOUT_LAST_STATEMENT = /row_count|found_rows|warning|error|diagnostics/i;

/** The session, if the statement can go out on it with no round trip before. */
export function readySession(scope: TransactionScope, statement: Statement): Session | undefined {
  const { transaction, level } = scope;
  transaction.cancelToken.throwIfCancelled();
  level.assertAlive();
  const session = transaction.tryOpen();
  if (!session || needsGuard(scope, statement)) return undefined;
  scope.assertIsolationLevel();
  const isPrepared =
    level === transaction.statementQueue.current &&
    session.profile === withLockTimeout(session.profile, scope.lockTimeoutMs);
  if (isPrepared && !transaction.procedureGuard) return session;

  // A statement of ours in between would change the answer, so ours waits where it safely can.
  const { sql, template } = statement;
  if (template.kind === 'savepoint' || !ASKS_ABOUT_LAST_STATEMENT.test(sql)) return undefined;
  const usesNoTable = template.verb === 'get' || !(template.mayStore || /\bfrom\b/i.test(sql));
  return isPrepared || usesNoTable ? session : undefined;
}

/** Sends what has to come before the statement: BEGIN, savepoints, settings and guards. */
export async function prepareSession(
  scope: TransactionScope,
  statement: Statement,
): Promise<Session> {
  const { transaction } = scope;
  const { cancelToken } = transaction;
  try {
    const session = await transaction.open();
    if (transaction.procedureGuard) await transaction.checkProcedure();
    scope.assertIsolationLevel();
    await setSavepoints(transaction, scope.level);
    const converting = session.convert(
      withLockTimeout(session.profile, scope.lockTimeoutMs),
      cancelToken,
    );
    if (converting) await converting;
    const guard = needsGuard(scope, statement)
      ? await setGuard(scope, statement, session)
      : undefined;
    scope.level.assertAlive();
    transaction.procedureGuard = guard;
    return session;
  } catch (error) {
    // These two only report that some level has failed or ended, which need not be the outermost.
    const isEcho =
      error instanceof TransactionAbortedError || error instanceof TransactionClosedError;
    if (!isEcho) transaction.root.fail(error);
    throw error;
  }
}
