import type { Session } from '../../connection/mysql/session.js';
import type { Statement } from '../../support/sql/statement.js';
import { ProcedureGuard } from '../state/procedure-guard.js';
import type { TransactionScope } from '../state/transaction-scope.js';

/** Whether the statement can do what its text does not show, and what must not go unnoticed. */
export function needsGuard(scope: TransactionScope, { template }: Statement): boolean {
  // GET DIAGNOSTICS only reads, and would read about the guard's statements.
  if (template.kind === 'opaque') return template.verb !== 'get';
  return template.mayStore && scope.mustRefuseWrites;
}

/** To be called last before a statement that `needsGuard`. */
export async function setGuard(
  { transaction }: TransactionScope,
  { template }: Statement,
  session: Session,
): Promise<ProcedureGuard> {
  const { cancelToken, markers, options, verifiesCommit } = transaction;
  const canCommitWrites = template.kind === 'opaque' && !options.readOnly;
  const commitId =
    canCommitWrites && verifiesCommit ? await markers.write(session, cancelToken) : undefined;
  const guard = await ProcedureGuard.set(session, cancelToken, canCommitWrites);
  guard.commitId = commitId;
  return guard;
}

/** Makes the checks that cannot wait. Returns whether a forbidden write had to be undone. */
export async function reviewGuarded(scope: TransactionScope, session: Session): Promise<boolean> {
  const { transaction, mustRefuseWrites } = scope;
  let wasUndone = false;
  try {
    if (mustRefuseWrites) wasUndone = await transaction.procedureGuard!.undoWrites();
  } catch (error) {
    transaction.root.fail(error);
  }
  if (mustRefuseWrites || !session.inTransaction) await transaction.checkProcedure();
  transaction.root.assertAlive();
  return wasUndone;
}
