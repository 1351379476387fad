import type { IsolationLevel } from 'kysely';
import type { TransactionOptions } from '../../config/transaction-options.js';
import { ConnectionError } from '../../errors/connection-errors.js';
import { OutcomeUnknownError, TransactionClosedError } from '../../errors/transaction-errors.js';
import { profileFor } from '../../connection/mysql/profile.js';
import type { SessionSource } from '../../connection/mysql/session-source.js';
import type { Session } from '../../connection/mysql/session.js';
import type { Runtime } from '../../connection/runtime/runtime.js';
import { CancelToken } from '../../support/timing/cancel-token.js';
import { settlesWithin } from '../../support/timing/within.js';
import type { Attempt } from '../retry/attempt.js';
import type { Hooks, TransactionObserver } from './hooks.js';
import type { ProcedureGuard } from './procedure-guard.js';
import { GRACE_MS, PendingWork } from './pending-work.js';
import { SavepointLevel } from './savepoint-level.js';
import { StatementQueue } from './statement-queue.js';
import { TRANSACTION_STATES, type TransactionState, transition } from './states.js';

const ENDED = Promise.resolve();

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
  suspended: Transaction | undefined;
  /** The innermost attempt whose retry would begin this transaction anew. */
  readonly attempt: Attempt | undefined;
  readonly root = new SavepointLevel(this);
  readonly statementQueue = new StatementQueue(this.root);
  readonly cancelToken = new CancelToken();
  /** The units of work that have joined it and not yet ended. */
  readonly innerUnits = new PendingWork();
  /** The scopes of those that have written. */
  unfinishedWriters: Set<{ readonly level: SavepointLevel }> | undefined;
  hooks: Hooks | undefined;
  observers: TransactionObserver[] | undefined;
  /** Set from a CALL until `checkProcedure`. */
  procedureGuard: ProcedureGuard | undefined;
  openStream: { level: SavepointLevel; scope: object; end(): Promise<void> } | undefined;
  hasWritten = false;
  verifiesCommit: boolean;
  /** Set once part of the work may be committed. It overrides any other outcome. */
  unknownOutcome: OutcomeUnknownError | undefined;
  /** Tells whoever awaits the transaction's code that there is no point in waiting. */
  onInterrupt: ((reason: unknown) => void) | undefined;
  /** Called when a statement asks for the connection. */
  onOpen: (() => void)[] | undefined;
  /** Runs before COMMIT, when all the app's code, hooks and statements have ended. */
  lastStep: (() => Promise<void>) | undefined;
  readonly #source: SessionSource;
  #state: TransactionState = 'active';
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

  get isActive(): boolean {
    return this.#state === 'active';
  }

  /** Whether it got as far as COMMIT, with whatever outcome. */
  get isCommitting(): boolean {
    const state = this.#state;
    return state === 'committing' || state === 'committed' || state === 'commit-failed';
  }

  get isRolledBack(): boolean {
    return this.#state === 'rolled-back' || this.#state === 'commit-failed';
  }

  /** The server's default is known only once a session has been opened. */
  get isolationLevel(): IsolationLevel | undefined {
    const variables = (this.#session?.facts ?? this.runtime.primary.latestFacts)?.variables;
    if (this.options.isolationLevel || !variables) return this.options.isolationLevel;
    const name = variables.get('transaction_isolation') ?? variables.get('tx_isolation');
    return (name?.toLowerCase().replace('-', ' ') ?? 'repeatable read') as IsolationLevel;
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

  moveTo(state: TransactionState): void {
    this.#state = transition(TRANSACTION_STATES, this.#state, state);
  }

  notify(event: 'answered' | 'rollingBack' | 'rolledBack'): void {
    if (this.observers) for (const observer of this.observers) observer[event]?.();
  }

  endStreamIn(level: SavepointLevel): void {
    if (this.openStream?.level.isWithin(level)) void this.openStream.end();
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
    const verdict = await guard.check(this.root.fault?.cause ?? guard.failure);
    if (verdict === 'open') return;
    const cause = guard.failure ?? this.root.fault?.cause;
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

  /**
   * Rolls back after the statements that it has accepted, and with `takesNextSteps` after those that
   * follow them at once. Never rejects: a connection that cannot roll back is closed instead.
   */
  rollback(takesNextSteps = false): Promise<void> {
    return (this.#rollingBack ??= this.#rollBack(takesNextSteps));
  }

  /**
   * Drops what leads to its caller's context. Timers that its code has set keep it alive, so a job
   * that schedules its own next round would keep all earlier ones.
   */
  forgetCaller(): void {
    this.suspended = this.#beginning = this.onInterrupt = this.onOpen = this.hooks = undefined;
    this.observers = this.lastStep = undefined;
    this.#rollingBack = ENDED;
  }

  /** Returns the connection. There is a promise only if it has to be cleaned first. */
  release(): Promise<void> | undefined {
    const session = this.#session;
    this.#session = undefined;
    return session && this.#source.giveBack(session, this.isRolledBack);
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

  /** A statement that is refused here may have no handler, and that would end the process. */
  async #letStatementsEnd(takesNextSteps: boolean): Promise<void> {
    const { pending, fault } = this.root;
    this.endStreamIn(this.root);
    if (!takesNextSteps) this.moveTo('rolling-back');
    if (!fault && (takesNextSteps || !pending.isEmpty)) {
      await settlesWithin(pending.idle(), GRACE_MS);
    }
    if (takesNextSteps) this.moveTo('rolling-back');
    this.moveTo('rolled-back');
    this.endStreamIn(this.root);
    this.statementQueue.discard(this.root);
    if (pending.isEmpty) return;
    // After a fault, the statement in flight has not had its time yet.
    const isWorthWaiting = fault && this.#session;
    if (!(isWorthWaiting && (await settlesWithin(pending.drained(), GRACE_MS)))) this.#cutOff();
    await pending.drained();
  }

  async #rollBack(takesNextSteps: boolean): Promise<void> {
    this.notify('rollingBack');
    if (this.#state === 'committing') this.moveTo('commit-failed');
    else await this.#letStatementsEnd(takesNextSteps);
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
    this.notify('rolledBack');
    await this.release();
  }

  #cutOff(): void {
    this.cancelToken.handler?.(new TransactionClosedError());
    this.#session?.close(new ConnectionError('The connection was dropped to roll back.'));
  }
}
