import type { TransactionOptions } from '../../config/transaction-options.js';
import { ConnectionError } from '../../errors/connection-errors.js';
import {
  OutcomeUnknownError,
  TransactionAbortedError,
  TransactionClosedError,
} from '../../errors/transaction-errors.js';
import { profileFor } from '../../connection/mysql/profile.js';
import type { SessionSource } from '../../connection/mysql/session-source.js';
import type { Session } from '../../connection/mysql/session.js';
import type { Runtime } from '../../connection/runtime/runtime.js';
import { CancelToken } from '../../support/timing/cancel-token.js';
import { settlesWithin } from '../../support/timing/within.js';
import type { Attempt } from '../retry/attempt.js';
import type { Hooks } from './hooks.js';
import type { ProcedureGuard } from './procedure-guard.js';
import { SavepointLevel, UNAWAITED_WORK } from './savepoint-level.js';
import { StatementQueue } from './statement-queue.js';

/** How long a rollback waits for a statement in flight, before it drops the connection instead. */
const IN_FLIGHT_GRACE_MS = 1_000;

// Named by depth. The next savepoint at that depth replaces it, so none needs releasing.
const savepointOf = (level: SavepointLevel): string => `steady_level_${level.depth}`;

/** What a transaction needs of `CommitMarkers`. */
interface Markers {
  write(session: Session, cancelToken: CancelToken): Promise<Buffer>;
  resolve(id: Buffer): Promise<boolean>;
}

export interface TransactionSetup {
  readonly runtime: Runtime;
  readonly markers: Markers;
  readonly source: SessionSource;
  readonly options: TransactionOptions;
  readonly unitId: number | undefined;
  readonly suspended: Transaction | undefined;
  readonly attempt: Attempt | undefined;
}

/** One transaction on the server, from its first statement to the return of its connection. */
export class Transaction {
  readonly runtime: Runtime;
  readonly markers: Markers;
  readonly options: TransactionOptions;
  readonly unitId: number | undefined;
  /** The transaction that waits for this one to end. */
  readonly suspended: Transaction | undefined;
  /** The innermost attempt whose retry would begin this transaction anew. */
  readonly attempt: Attempt | undefined;
  readonly root = new SavepointLevel();
  readonly statementQueue = new StatementQueue(this.root);
  readonly cancelToken = new CancelToken();
  hooks: Hooks | undefined;
  /** Set from a CALL until `checkProcedure`. */
  procedureGuard: ProcedureGuard | undefined;
  openStream: { level: SavepointLevel; scope: object; end(): Promise<void> } | undefined;
  hasWritten = false;
  verifiesCommit: boolean;
  /** Set once part of the work may be committed. It overrides any other outcome. */
  unknownOutcome: OutcomeUnknownError | undefined;
  /** COMMIT is on its way, and only its answer can tell the outcome. */
  isCommitting = false;
  /** Tells whoever awaits the transaction's code that there is no point in waiting. */
  onInterrupt: ((reason: unknown) => void) | undefined;
  /** Called when a statement asks for the connection. */
  onOpen: (() => void)[] | undefined;
  readonly #source: SessionSource;
  #session: Session | undefined;
  #beginning: Promise<void> | undefined;
  #rollingBack: Promise<void> | undefined;

  constructor({ runtime, markers, source, options, unitId, suspended, attempt }: TransactionSetup) {
    const { isolationLevel } = runtime.settings.transactions;
    this.runtime = runtime;
    this.markers = markers;
    this.options =
      isolationLevel && !options.isolationLevel ? { ...options, isolationLevel } : options;
    this.attempt = attempt;
    this.unitId = unitId;
    this.verifiesCommit = options.verifyCommit ?? runtime.settings.transactions.verifyCommit;
    this.#source = source;
    this.suspended = suspended;
  }

  get session(): Session | undefined {
    return this.#session;
  }

  /** Whether this transaction, or one that waits for it, has a session. */
  get holdsSession(): boolean {
    return this.#session !== undefined || (this.suspended?.holdsSession ?? false);
  }

  /** The session with the transaction begun, if getting there takes no wait. */
  tryOpen(): Session | undefined {
    if (!this.#session) {
      if (this.onOpen) for (const listener of this.onOpen) listener();
      const session = this.#source.tryBorrow(profileFor(this.options));
      if (session) this.#begin(session);
    }
    return this.#beginning ? undefined : this.#session;
  }

  /** To follow `tryOpen`, in the same turn. */
  async open(): Promise<Session> {
    let session = this.#session;
    if (!session) {
      const isHolder = this.suspended?.holdsSession ?? false;
      session = await this.#source.borrow(profileFor(this.options), this.cancelToken, isHolder);
      this.#begin(session);
    }
    if (this.#beginning) await this.#beginning;
    this.#beginning = undefined;
    return session;
  }

  /** Sets the savepoints that are missing down to `level`. The caller has the turn. */
  async openLevel(level: SavepointLevel): Promise<void> {
    if (level.parent !== this.statementQueue.current) await this.openLevel(level.parent!);
    level.assertUsable();
    this.statementQueue.current = level;
    await this.#session!.control(`savepoint ${savepointOf(level)}`, this.cancelToken);
  }

  /** Closes a level. Returns a promise if there is work that its code did not await. */
  settle(level: SavepointLevel): Promise<void> | undefined {
    level.isClosed = level.hasReturned = true;
    const isQuiet =
      level.pending.isEmpty && level.unfinishedWriters === 0 && !this.#hasOpenChild(level);
    return isQuiet ? undefined : this.#awaitUnfinishedWork(level);
  }

  /** Whether a settled level is to be kept. It throws where its code expects that and is wrong. */
  shouldKeep(level: SavepointLevel): boolean {
    if (level.rollbackRequestedBy === 'owner' && !this.unknownOutcome) return false;
    level.assertUsable();
    if (!level.rollbackRequestedBy) return true;
    throw new TransactionAbortedError(
      'an inner unit of work that joined it called setRollbackOnly',
    );
  }

  /** Makes a savepoint's work part of its parent's. */
  async keepLevel(level: SavepointLevel): Promise<void> {
    await this.settle(level);
    if (!this.shouldKeep(level)) return this.discardLevel(level);
    level.isMerged = true;
    this.#leaveLevel(level);
    this.statementQueue.advance();
  }

  /** Rolls back to a savepoint. If that fails, the whole transaction is marked for rollback. */
  async discardLevel(level: SavepointLevel): Promise<void> {
    if (level.isDiscarded) return;
    this.#discard(level);
    if (!this.statementQueue.current.isWithin(level)) return;
    await this.statementQueue.enter(level);
    try {
      // Rolling back would remove the guard's savepoint as well.
      if (this.procedureGuard) await this.checkProcedure();
      const isAlive = !this.root.failure && !this.root.isRolledBack && !this.isCommitting;
      if (isAlive && this.statementQueue.current.isWithin(level)) {
        await this.#session?.control(`rollback to ${savepointOf(level)}`, this.cancelToken);
      }
    } catch (error) {
      this.root.fail(error);
    } finally {
      this.#leaveLevel(level);
      this.statementQueue.leave();
    }
  }

  /** Stops the transaction from outside its code: a timeout, an abort or shutdown. */
  interrupt(reason: unknown): void {
    if (this.isCommitting) return;
    this.root.fail(reason);
    this.cancelToken.cancel(reason);
    this.onInterrupt?.(reason);
    void this.rollback();
  }

  /**
   * Marks the transaction for rollback if the last CALL has ended it, and then throws. It is put
   * off until something else is sent, so that the app can first ask for `row_count()` or warnings.
   * The caller has the turn, or no statement is pending.
   */
  async checkProcedure(): Promise<void> {
    const guard = this.procedureGuard;
    if (!guard) return;
    this.procedureGuard = undefined;
    const verdict = await guard.check(this.root.failure?.cause ?? guard.failure);
    if (verdict === 'open') return;
    const cause = guard.failure ?? this.root.failure?.cause;
    if (verdict === 'maybe-committed') throw this.endedByServer(cause);
    if (verdict === 'no-answer' && !(await this.#provesNoCommit(guard.commitId, cause))) {
      throw this.#becomeUnknown('A procedure gave no clear answer, and may have committed', cause);
    }
    this.root.fail(cause);
    throw cause;
  }

  /** The server ended the transaction behind our back, and may have committed it. */
  endedByServer(cause?: unknown): OutcomeUnknownError {
    const what = 'A statement ended the transaction halfway, as DDL or COMMIT in a procedure does';
    return this.#becomeUnknown(what, cause);
  }

  /** Never rejects: a connection that cannot roll back is closed, which rolls back as well. */
  rollback(): Promise<void> {
    return (this.#rollingBack ??= this.#rollBack());
  }

  /** Returns the connection. There is a promise only if it has to be cleaned first. */
  release(): Promise<void> | undefined {
    const session = this.#session;
    this.#session = undefined;
    return session && this.#source.giveBack(session, this.root.isRolledBack);
  }

  #becomeUnknown(what: string, cause: unknown): OutcomeUnknownError {
    this.unknownOutcome ??= new OutcomeUnknownError(what, cause === undefined ? {} : { cause });
    this.root.fail(this.unknownOutcome);
    return this.unknownOutcome;
  }

  async #provesNoCommit(commitId: Buffer | undefined, cause: unknown): Promise<boolean> {
    if (!commitId) return false;
    this.root.fail(cause);
    // The look-up needs a connection, and waits for the server to end this one's transaction.
    this.#session?.close(cause);
    await this.release();
    return !(await this.markers.resolve(commitId).catch(() => true));
  }

  #begin(session: Session): void {
    this.#session = session;
    this.#beginning = this.#source.begin(session, this.options, this.cancelToken);
  }

  #hasOpenChild(level: SavepointLevel): boolean {
    return this.statementQueue.current !== level && this.statementQueue.current.isWithin(level);
  }

  #leaveLevel(level: SavepointLevel): void {
    if (this.statementQueue.current.isWithin(level)) this.statementQueue.current = level.parent!;
  }

  #discard(level: SavepointLevel): void {
    level.isClosed = level.isRolledBack = true;
    if (this.openStream?.level.isWithin(level)) void this.openStream.end();
    this.statementQueue.discard(level);
  }

  async #awaitUnfinishedWork(level: SavepointLevel): Promise<void> {
    level.isSettling = true;
    if (this.openStream?.level.isWithin(level)) void this.openStream.end();
    await level.pending.drainedAndDelivered();
    level.isSettling = false;
    if (level.unfinishedWriters > 0 || this.#hasOpenChild(level))
      level.fail(undefined, UNAWAITED_WORK);
  }

  async #rollBack(): Promise<void> {
    this.#discard(this.root);
    if (!this.root.pending.isEmpty) {
      const drained = this.root.pending.drained();
      if (!this.#session || !(await settlesWithin(drained, IN_FLIGHT_GRACE_MS))) {
        this.#cutOff();
        await drained;
      }
    }
    const session = this.#session;
    if (session) await this.statementQueue.enter(this.root);
    // Its verdict is recorded, and the rollback follows in any case.
    if (this.procedureGuard) await this.checkProcedure().catch(() => {});
    if (session?.isOpen) {
      try {
        await session.end('rollback');
        session.transactionEnded();
      } catch {
        // Its transaction has not ended, so the pool will close it.
      }
    }
    if (session) this.statementQueue.leave();
    await this.release();
  }

  #cutOff(): void {
    this.cancelToken.handler?.(new TransactionClosedError());
    this.#session?.close(new ConnectionError('The connection was dropped to roll back.'));
  }
}
