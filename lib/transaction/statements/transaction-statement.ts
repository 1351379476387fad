import type { QueryResult } from 'kysely';
import { streamIsOpen, writeInReadOnly } from '../../errors/refusals.js';
import { TransactionClosedError } from '../../errors/transaction-errors.js';
import type { RowStream } from '../../connection/mysql/row-stream.js';
import type { Session } from '../../connection/mysql/session.js';
import type { Statement } from '../../support/sql/statement.js';
import { onAbort } from '../../support/timing/cancel-token.js';
import { currentContext } from '../state/context.js';
import type { TransactionScope } from '../state/transaction-scope.js';
import { needsGuard, reviewGuarded } from './guarded-statement.js';
import { prepareSession, readySession } from './prepare-session.js';
import { recordFailure } from './record-failure.js';

/** Runs a statement in its scope's transaction. */
export async function executeInScope(
  scope: TransactionScope,
  statement: Statement,
): Promise<QueryResult<unknown>> {
  const { transaction, level } = scope;
  const { reporter } = transaction.runtime;
  const stopListening = accept(scope, statement);
  const turn = transaction.statementQueue.enter(level);
  if (turn) await turn;
  let session: Session | undefined;
  let wasOpen = false;
  try {
    session = readySession(scope, statement) ?? (await prepareSession(scope, statement));
    wasOpen = session.inTransaction;
    // A retry would find the stream used up, and load nothing.
    if (statement.template.readsLocalFile) currentContext().attempt?.forbidRetry();
    const result = await session.execute(statement, transaction.cancelToken);
    reporter.succeeded(statement, session, result, transaction.unitId);
    transaction.notify('answered');
    const sentOn = session;
    session = undefined;
    if (needsGuard(scope, statement)) {
      if (await reviewGuarded(scope, sentOn)) throw writeInReadOnly();
    } else if (hasEnded(sentOn, wasOpen)) throw transaction.endedByServer();
    if (level.isRolledBack) throw new TransactionClosedError();
    return result;
  } catch (error) {
    throw await recordFailure(scope, statement, error, session, wasOpen);
  } finally {
    finish(scope, stopListening);
  }
}

/** Streams a read in its scope's transaction. The connection serves nothing else meanwhile. */
export async function* streamInScope(
  scope: TransactionScope,
  statement: Statement,
  chunkSize: number,
): AsyncGenerator<QueryResult<unknown>> {
  const { transaction, level } = scope;
  const stopListening = accept(scope, statement);
  let session: Session | undefined;
  let stream: RowStream | undefined;
  let wasOpen = false;
  let ending: Promise<void> | undefined;
  let recording: Promise<unknown> | undefined;

  const opening = (async () => {
    await transaction.statementQueue.enter(level);
    session = readySession(scope, statement) ?? (await prepareSession(scope, statement));
    wasOpen = session.inTransaction;
    return (stream = session.stream(statement, chunkSize, transaction.cancelToken));
  })();
  const record = (error: unknown): Promise<unknown> =>
    (recording ??= recordFailure(scope, statement, error, session, wasOpen));
  // The transaction calls this too, if it ends while the reader has left the stream open.
  const end = (): Promise<void> =>
    (ending ??= (async () => {
      // From here on a statement can wait for its turn, as this one no longer waits for a reader.
      transaction.openStream = undefined;
      await opening.catch(record);
      if (session && stream) await session.endStream(stream, true);
      // A failure that the reader never saw, such as a deadlock, still marks it for rollback.
      if (stream?.failure && !stream.wasStopped) await record(stream.failure.error);
      await recording;
      finish(scope, stopListening);
    })());
  transaction.openStream = { level, scope, end };

  try {
    const rowStream = await opening;
    for (let rows; (rows = await rowStream.read()) && !ending;) yield { rows };
    if (ending) throw new TransactionClosedError();
    transaction.runtime.reporter.succeeded(
      statement,
      session!,
      rowStream.rowCount,
      transaction.unitId,
    );
  } catch (error) {
    if (!ending) throw await record(error);
    throw transaction.cancelToken.isCancelled
      ? transaction.cancelToken.reason
      : scope.refuseLateWork(false);
  } finally {
    await end();
  }
}

function accept(scope: TransactionScope, statement: Statement): (() => void) | undefined {
  const { transaction } = scope;
  try {
    if (transaction.openStream) {
      scope.assertOpen(statement.template.mayStore);
      throw streamIsOpen();
    }
    scope.admit(statement, currentContext().attempt);
  } catch (error) {
    scope.noteFailure(error, statement.template.mayStore, currentContext().attempt);
    throw transaction.runtime.reporter.attribute(error, statement);
  }
  scope.countPending(1);
  return statement.signal && onAbort(statement.signal, (reason) => transaction.interrupt(reason));
}

function finish(scope: TransactionScope, stopListening: (() => void) | undefined): void {
  stopListening?.();
  scope.transaction.statementQueue.leave();
  scope.countPending(-1);
}

function hasEnded(session: Session, wasOpen: boolean): boolean {
  return !session.inTransaction && (wasOpen || session.autocommits);
}
