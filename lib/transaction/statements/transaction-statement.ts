import type { QueryResult } from 'kysely';
import { ConnectionError } from '../../errors/connection-errors.js';
import { StatementRefusedError } from '../../errors/input-errors.js';
import {
  DeadlockError,
  LockTimeoutError,
  QueryTimeoutError,
  ReadOnlyError,
} from '../../errors/query-errors.js';
import { streamIsOpen, writeInReadOnly } from '../../errors/refusals.js';
import {
  TransactionAbortedError,
  TransactionClosedError,
} from '../../errors/transaction-errors.js';
import { withLockTimeout } from '../../connection/mysql/profile.js';
import type { RowStream } from '../../connection/mysql/row-stream.js';
import type { Session } from '../../connection/mysql/session.js';
import type { Statement } from '../../support/sql/statement.js';
import { onAbort } from '../../support/timing/cancel-token.js';
import { currentContext } from '../state/context.js';
import { ProcedureGuard } from '../state/procedure-guard.js';
import type { TransactionScope } from '../state/transaction-scope.js';

/** A false match only puts off a check until the next statement. */
const ASKS_ABOUT_LAST_STATEMENT = /row_count|found_rows|warning|error|diagnostics/i;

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
    const sentOn = session;
    session = undefined;
    if (needsGuard(scope, statement)) {
      if (await reviewGuarded(scope, sentOn)) throw writeInReadOnly();
    } else if (hasEnded(sentOn, wasOpen)) throw transaction.endedByServer();
    if (level.isDiscarded) throw new TransactionClosedError();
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
      await opening.catch(record);
      if (session && stream) await session.endStream(stream, true);
      // A failure that the reader never saw, such as a deadlock, still marks it for rollback.
      if (stream?.failure && !stream.wasStopped) await record(stream.failure.error);
      await recording;
      transaction.openStream = undefined;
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

/** Whether the statement can do what its text does not show, and what must not go unnoticed. */
export function needsGuard(scope: TransactionScope, { template }: Statement): boolean {
  // GET DIAGNOSTICS only reads, and would read about the guard's statements.
  if (template.kind === 'opaque') return template.verb !== 'get';
  return template.mayStore && scope.mustRefuseWrites;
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
    scope.noteFailure(error, false, currentContext().attempt);
    throw transaction.runtime.reporter.attribute(error, statement);
  }
  scope.countPending(1);
  if (statement.template.mayStore && !transaction.options.readOnly) transaction.hasWritten = true;
  return statement.signal && onAbort(statement.signal, (reason) => transaction.interrupt(reason));
}

function finish(scope: TransactionScope, stopListening: (() => void) | undefined): void {
  stopListening?.();
  scope.transaction.statementQueue.leave();
  scope.countPending(-1);
}

/** The session, if the statement can go out on it with no round trip before. */
function readySession(scope: TransactionScope, statement: Statement): Session | undefined {
  const { transaction, level } = scope;
  transaction.cancelToken.throwIfCancelled();
  level.assertUsable();
  const session = transaction.tryOpen();
  if (!session || needsGuard(scope, statement)) return undefined;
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

async function prepareSession(scope: TransactionScope, statement: Statement): Promise<Session> {
  const { transaction } = scope;
  const { cancelToken } = transaction;
  try {
    const session = await transaction.open();
    if (transaction.procedureGuard) await transaction.checkProcedure();
    if (scope.level !== transaction.statementQueue.current)
      await transaction.openLevel(scope.level);
    const converting = session.convert(
      withLockTimeout(session.profile, scope.lockTimeoutMs),
      cancelToken,
    );
    if (converting) await converting;
    const canCommitWrites = statement.template.kind === 'opaque' && !transaction.options.readOnly;
    const guard = needsGuard(scope, statement)
      ? await ProcedureGuard.set(session, cancelToken, canCommitWrites)
      : undefined;
    scope.level.assertUsable();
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

function hasEnded(session: Session, wasOpen: boolean): boolean {
  return !session.inTransaction && (wasOpen || session.autocommits);
}

/** Makes the checks that cannot wait. Returns whether a forbidden write had to be undone. */
async function reviewGuarded(scope: TransactionScope, session: Session): Promise<boolean> {
  const { transaction, mustRefuseWrites } = scope;
  let wasUndone = false;
  try {
    if (mustRefuseWrites) wasUndone = await transaction.procedureGuard!.undoWrites();
  } catch (error) {
    transaction.root.fail(error);
  }
  if (mustRefuseWrites || !session.inTransaction) await transaction.checkProcedure();
  transaction.root.assertUsable();
  return wasUndone;
}

/** Marks what has to roll back, and gives the error to throw. `session` is set if it was sent. */
async function recordFailure(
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
