import type { QueryResult } from 'kysely';
import { StatementRefusedError } from '../../errors/input-errors.js';
import {
  DeadlockError,
  LockTimeoutError,
  QueryError,
  QueryTimeoutError,
  ReadOnlyError,
} from '../../errors/query-errors.js';
import { streamIsOpen } from '../../errors/refusals.js';
import {
  TransactionAbortedError,
  TransactionClosedError,
} from '../../errors/transaction-errors.js';
import { withLockTimeout } from '../../connection/mysql/profile.js';
import type { RowStream } from '../../connection/mysql/row-stream.js';
import type { Session } from '../../connection/mysql/session.js';
import type { Statement } from '../../support/sql/statement.js';
import { onAbort } from '../../support/timing/cancel-token.js';
import type { SavepointLevel } from '../state/savepoint-level.js';
import type { TransactionScope } from '../state/transaction-scope.js';
import type { Transaction } from '../state/transaction.js';

// A procedure can commit and begin anew, which the status flags do not show. But it loses this.
const GUARD = 'steady_guard';

/** Runs a statement in its unit's transaction. */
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
    const result = await session.execute(statement, transaction.cancelToken);
    reporter.succeeded(statement, session, result, transaction.unitId);
    const sentOn = session;
    session = undefined;
    const isGuarded = statement.template.kind === 'opaque';
    if (isGuarded ? await lostGuard(transaction, sentOn) : hasEnded(sentOn, wasOpen)) {
      throw transaction.endedByServer();
    }
    if (level.isDiscarded) throw new TransactionClosedError();
    return result;
  } catch (error) {
    throw await recordFailure(scope, statement, error, session, wasOpen);
  } finally {
    finish(scope, stopListening);
  }
}

/** Streams a read in its unit's transaction. The connection serves nothing else meanwhile. */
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
  // The unit calls this too, if it ends while the reader has left the stream open.
  const end = (): Promise<void> =>
    (ending ??= (async () => {
      await opening.catch(record);
      if (session && stream) await session.endStream(stream, true);
      // A failure that the reader never saw, such as a deadlock, still dooms the unit.
      if (stream?.failure && !stream.wasStopped) await record(stream.failure.error);
      await recording;
      transaction.openStream = undefined;
      finish(scope, stopListening);
    })());
  transaction.openStream = { level, end };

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
      : new TransactionClosedError();
  } finally {
    await end();
  }
}

function accept(scope: TransactionScope, statement: Statement): (() => void) | undefined {
  const { transaction } = scope;
  try {
    if (transaction.openStream && scope.isOpen) throw streamIsOpen();
    scope.admit(statement);
  } catch (error) {
    throw transaction.runtime.reporter.attribute(error, statement);
  }
  scope.level.countPending(1);
  if (statement.template.mayStore && !transaction.options.readOnly) transaction.hasWritten = true;
  return statement.signal && onAbort(statement.signal, (reason) => transaction.interrupt(reason));
}

function finish(
  { transaction, level }: TransactionScope,
  stopListening: (() => void) | undefined,
): void {
  stopListening?.();
  transaction.statementQueue.leave();
  level.countPending(-1);
}

/** The session, if the statement can go out on it with no round trip before. */
function readySession(scope: TransactionScope, { template }: Statement): Session | undefined {
  const { transaction, level } = scope;
  transaction.cancelToken.throwIfCancelled();
  level.assertUsable();
  const session = transaction.tryOpen();
  const isReady =
    session !== undefined &&
    level === transaction.statementQueue.current &&
    session.profile === withLockTimeout(session.profile, scope.lockTimeoutMs) &&
    template.kind !== 'opaque';
  return isReady ? session : undefined;
}

async function prepareSession(scope: TransactionScope, { template }: Statement): Promise<Session> {
  const { transaction } = scope;
  const { cancelToken } = transaction;
  try {
    const session = await transaction.open();
    if (scope.level !== transaction.statementQueue.current)
      await transaction.openLevel(scope.level);
    const converting = session.convert(
      withLockTimeout(session.profile, scope.lockTimeoutMs),
      cancelToken,
    );
    if (converting) await converting;
    if (template.kind === 'opaque') await session.control(`savepoint ${GUARD}`, cancelToken);
    scope.level.assertUsable();
    return session;
  } catch (error) {
    // These two only repeat that some level has failed or ended, which need not be the outermost.
    const isEcho =
      error instanceof TransactionAbortedError || error instanceof TransactionClosedError;
    if (!isEcho) transaction.root.fail(error);
    throw error;
  }
}

function hasEnded(session: Session, wasOpen: boolean): boolean {
  return !session.inTransaction && (wasOpen || session.autocommits);
}

async function lostGuard(transaction: Transaction, session: Session): Promise<boolean> {
  try {
    await session.control(`release savepoint ${GUARD}`, transaction.cancelToken);
    return false;
  } catch (error) {
    if (error instanceof QueryError) return true;
    transaction.root.fail(error);
    throw error;
  }
}

/** Dooms what the failure has doomed, and gives the error to throw. `session` is set if it was sent. */
async function recordFailure(
  { transaction, level }: TransactionScope,
  statement: Statement,
  error: unknown,
  session: Session | undefined,
  wasOpen: boolean,
): Promise<unknown> {
  const { reporter } = transaction.runtime;
  let thrown = error;
  if (session && !(error instanceof StatementRefusedError)) {
    reporter.failed(statement, session, error, transaction.unitId);
    const isFailover = error instanceof ReadOnlyError && error.transient;
    if (!session.isOpen || error instanceof DeadlockError || isFailover)
      transaction.root.fail(error);
    else thrown = await examine(transaction, level, statement, error, session, wasOpen);
  }
  // The unit's code has returned, so it cannot be dealing with this failure.
  if (statement.template.mayStore) level.closedLevel?.fail(thrown);
  return reporter.attribute(thrown, statement);
}

/** Most errors undo only their statement. Whether this one did is asked, not assumed. */
async function examine(
  transaction: Transaction,
  level: SavepointLevel,
  statement: Statement,
  error: unknown,
  session: Session,
  wasOpen: boolean,
): Promise<unknown> {
  // The caller did not ask for these limits, so its code is not written to do without the statement.
  if (
    error instanceof QueryTimeoutError ||
    (error instanceof LockTimeoutError && error.transient)
  ) {
    level.fail(error);
  }
  try {
    if (statement.template.kind === 'opaque') {
      if (await lostGuard(transaction, session)) return transaction.endedByServer(error);
    } else if (wasOpen) {
      // An error carries no status flags.
      await session.control('do 0', transaction.cancelToken);
      if (!session.inTransaction) transaction.root.fail(error);
    }
  } catch (probeError) {
    transaction.root.fail(probeError);
  }
  return error;
}
