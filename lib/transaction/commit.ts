import { provesRollback } from '../errors/classify-statement-error.js';
import { ConnectionError } from '../errors/connection-errors.js';
import { OutcomeUnknownError, TransactionClosedError } from '../errors/transaction-errors.js';
import { responsiveTime } from '../support/timing/responsive-time.js';
import { commitIdToText } from './ledger/commit-id.js';
import type { Transaction } from './state/transaction.js';

/** COMMIT keeps a deadline even where the app has disabled the query timeout. */
const FALLBACK_TIMEOUT_MS = 30_000;
/** A transaction that reaches COMMIT just in time still gets this long for the answer. */
const SHORTEST_TIMEOUT_MS = 1_000;

/**
 * Commits a transaction whose statements have ended, and returns its connection. If it rejects, the caller rolls back;
 * nothing is committed then, unless `transaction.unknownOutcome` is set.
 */
export async function commit(transaction: Transaction, deadline: number): Promise<void> {
  const { session, hasWritten, cancelToken, markers } = transaction;
  if (transaction.procedureGuard) await transaction.checkProcedure();
  const commitId =
    session && hasWritten && transaction.verifiesCommit
      ? await markers.write(session, cancelToken)
      : undefined;
  cancelToken.throwIfCancelled();
  // Late work may have been refused in the meantime.
  transaction.root.assertCommittable();
  if (!transaction.isActive) throw new TransactionClosedError();
  transaction.moveTo('committing');
  if (!session) return transaction.moveTo('committed');

  const timeoutMs = Math.min(
    transaction.runtime.settings.queryTimeoutMs || FALLBACK_TIMEOUT_MS,
    Math.max(Math.ceil(deadline - responsiveTime()), SHORTEST_TIMEOUT_MS),
  );
  try {
    await session.end('commit', timeoutMs);
    session.transactionEnded();
  } catch (error) {
    if (hasWritten ? provesRollback(error) : session.isOpen) throw error;
    // Closing it also has the server end the old session, which the check would wait for.
    session.close(error);
    await transaction.release();
    if (hasWritten) await findOutcome(transaction, commitId, error);
  }
  transaction.moveTo('committed');
  const cleaning = transaction.release();
  if (cleaning) await cleaning;
}

/** Returns if the commit whose answer was lost did happen. */
async function findOutcome(
  transaction: Transaction,
  commitId: Buffer | undefined,
  cause: unknown,
): Promise<void> {
  const committed =
    commitId && (await transaction.markers.resolve(commitId).catch(() => undefined));
  if (committed) return;
  if (committed === undefined) {
    throw (transaction.unknownOutcome = new OutcomeUnknownError('COMMIT gave no clear answer', {
      cause,
      ...(commitId && { commitId: commitIdToText(commitId) }),
    }));
  }
  if (!(cause instanceof ConnectionError)) throw cause;
  const { code, errno, transient } = cause;
  throw new ConnectionError(`COMMIT failed, and nothing was committed: ${cause.message}`, {
    cause,
    code,
    errno,
    transient,
  });
}
