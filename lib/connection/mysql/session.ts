import type { QueryResult } from 'kysely';
import type { Settings } from '../../config/settings.js';
import { classifyStatementError } from '../../errors/classify-statement-error.js';
import { ConnectionError } from '../../errors/connection-errors.js';
import type { DatabaseError } from '../../errors/database-error.js';
import type { DriverError } from '../../errors/driver-error.js';
import { ReadOnlyError } from '../../errors/query-errors.js';
import { nameViolation } from '../../errors/violation.js';
import type { ServerAddress } from '../../support/events/events.js';
import type { PoolResource } from '../pool/lifecycle.js';
import type { DirtyState } from '../../support/sql/classify.js';
import { bind, type Statement } from '../../support/sql/statement.js';
import type { CancelToken } from '../../support/timing/cancel-token.js';
import { settlesWithin } from '../../support/timing/within.js';
import { collationAdvice } from './collation-advice.js';
import type { CommandOptions, Connection } from './connection.js';
import { addressOf } from './open-connection.js';
import { assertFitsPacket } from './packet-guard.js';
import {
  conversionSql,
  forExplicitBegin,
  hasLockTimeout,
  PLAIN,
  type Profile,
  profileFor,
  type TransactionMode,
} from './profile.js';
import { netWriteTimeoutIn, netWriteTimeoutOf } from './net-write-timeout.js';
import { RowStream } from './row-stream.js';
import { isSinglePrimaryGroup, type ServerFacts } from './server-facts.js';
import type { Target } from './session-killer.js';
import { canReset, resetSession } from './set-up.js';
import { StateTracker } from './state-tracker.js';
import { Status } from './driver-connection.js';

/** A stream that ends this soon by itself is not worth a connection to stop it. */
const STREAM_DRAIN_MS = 20;

export interface SessionOwner {
  kill(target: Target, scope: 'query' | 'connection'): Promise<void>;
  broke(session: Session): void;
  /** It was closed on this side. Whoever holds it, its place in the pool is free. */
  closed(session: Session): void;
  /** Whether callers are waiting for a connection. */
  isWanted(): boolean;
  turnedReadOnly(session: Session): void;
}

/** What the pool lends: a connection, and what is known of its state on the server. */
export class Session implements PoolResource {
  readonly facts: ServerFacts;
  readonly server: ServerAddress;
  readonly keepaliveLimitMs: number;
  /** The connection's profile. */
  profile: Profile = PLAIN;
  /** A `db.connection()` callback counts on this very connection for its next statement. */
  isReliedOn = false;
  /** It was taken from a stream's reader after the last row, and had no state to lose. */
  wasReclaimed = false;
  readonly #connection: Connection;
  readonly #target: Target;
  readonly #settings: Settings;
  readonly #owner: SessionOwner;
  /** For BEGIN, SET and the like, which a healthy server answers at once. */
  readonly #controlTimeoutMs: number;
  readonly #tracker: StateTracker;
  #dirtyState: DirtyState = 'none';
  /** Set from the moment a transaction is to begin until it is known to have ended. */
  #mode: TransactionMode | undefined;
  /** The `net_write_timeout` that a borrower has set. */
  #longestPauseMs: number | undefined;
  #closing = false;

  constructor(
    connection: Connection,
    target: Target,
    facts: ServerFacts,
    settings: Settings,
    owner: SessionOwner,
  ) {
    this.facts = facts;
    this.server = addressOf(target.endpoint);
    this.keepaliveLimitMs = facts.waitTimeoutMs / 2;
    this.#connection = connection;
    this.#target = target;
    this.#settings = settings;
    this.#owner = owner;
    this.#controlTimeoutMs = Math.min(
      target.endpoint.connectTimeout,
      settings.queryTimeoutMs || Infinity,
    );
    this.#tracker = new StateTracker(facts, settings);
    connection.owner = {
      translate: (error, statement) => this.#translate(error, statement),
      answered: (answer, statement) =>
        this.#tracker.noteAnswer(answer, connection.driver.status, statement),
      stopStatement: () => void this.#stopStatement(),
      ended: (wasBusy) => this.#ended(wasBusy),
    };
  }

  get isOpen(): boolean {
    return this.#connection.isOpen;
  }

  /** When the last command was sent. */
  get sentAt(): number {
    return this.#connection.sentAt;
  }

  /** As of the last successful command. With autocommit off, it begins at the first table used. */
  get inTransaction(): boolean {
    return (this.#connection.driver.status & Status.InTransaction) !== 0;
  }

  get autocommits(): boolean {
    return (this.#connection.driver.status & Status.Autocommit) !== 0;
  }

  /** What a borrower has left behind, or may have. */
  get dirtyState(): DirtyState {
    if (this.#dirtyState !== 'none') return this.#dirtyState;
    const changed = this.#tracker.state !== 'unchanged';
    return changed || this.#mode || this.inTransaction ? 'resettable' : 'none';
  }

  execute(statement: Statement, cancelToken?: CancelToken): Promise<QueryResult<unknown>> {
    return this.#connection.query(this.#textOf(statement), this.#admit(statement, cancelToken));
  }

  /** Only for reads, as a stream can be cut short. */
  stream(statement: Statement, chunkSize: number, cancelToken?: CancelToken): RowStream {
    const text = this.#textOf(statement);
    return new RowStream(this.#connection, text, this.#admit(statement, cancelToken), chunkSize, {
      longestPauseMs:
        netWriteTimeoutIn(text) ?? this.#longestPauseMs ?? netWriteTimeoutOf(this.facts),
      isConnectionWanted: () => this.#owner.isWanted(),
      reclaim: (isOverdue) => this.#reclaim(isOverdue),
    });
  }

  /** Ends a stream early. Unless the connection must be kept, dropping it is quickest. */
  async endStream(stream: RowStream, keepConnection: boolean): Promise<void> {
    stream.discard();
    if (stream.hasEnded || (await settlesWithin(stream.ended, STREAM_DRAIN_MS))) return;
    if (keepConnection) {
      await this.#stopStatement();
      if (await settlesWithin(stream.ended, this.#controlTimeoutMs)) return;
    }
    this.close(new ConnectionError('The connection was dropped to end an unfinished stream.'));
  }

  /** Runs a command of the package's own. A connection on which one fails is not lent again. */
  async control(
    text: string,
    cancelToken?: CancelToken,
    timeoutMs = this.#controlTimeoutMs,
  ): Promise<void> {
    const run = (): Promise<unknown> => this.#connection.query(text, { timeoutMs, cancelToken });
    try {
      await (text.startsWith('set ') ? this.#tracker.ignoring(run) : run());
    } catch (error) {
      this.#dirtyState = 'lasting';
      throw error;
    }
  }

  /** Gives the connection a profile. Returns nothing if it has it already. */
  convert(profile: Profile, cancelToken?: CancelToken): Promise<void> | undefined {
    if (profile === this.profile) return undefined;
    const text = conversionSql(this.profile, profile, this.facts);
    this.profile = profile;
    return this.control(text, cancelToken);
  }

  /** Starts a transaction: by BEGIN, or else by a profile in which it starts by itself. */
  begin(
    mode: TransactionMode,
    profile: Profile,
    explicitly: boolean,
    cancelToken: CancelToken,
  ): Promise<void> | undefined {
    this.#mode = mode;
    return explicitly
      ? this.#sendBegin(mode, profile, cancelToken)
      : this.convert(profile, cancelToken);
  }

  /** Ends the transaction. Nothing interrupts this but its deadline. */
  end(verb: 'commit' | 'rollback', timeoutMs = this.#controlTimeoutMs): Promise<unknown> {
    // completion_type can make a bare COMMIT open the next transaction or hang up.
    const completion = this.facts.variables.get('completion_type') ?? 'NO_CHAIN';
    const isBareSafe = completion === 'NO_CHAIN' && this.#dirtyState === 'none';
    // Vitess knows only the bare form.
    const isBare = isBareSafe || this.facts.flavour === 'vitess';
    return this.#connection.query(isBare ? verb : `${verb} and no chain no release`, { timeoutMs });
  }

  /** To be called once `end` has succeeded. Until then the connection is not fit to lend. */
  transactionEnded(): void {
    this.#mode = undefined;
  }

  async check(timeoutMs: number, query?: string): Promise<void> {
    if (query === undefined) await this.#connection.send('ping', timeoutMs);
    else await this.control(query, undefined, timeoutMs);
    // With autocommit off, a query that reads a table has begun a transaction.
    if (this.inTransaction) await this.end('rollback', timeoutMs);
  }

  /** Wipes what a borrower left. Returns false where only closing the connection can. */
  async clean(): Promise<boolean> {
    if (this.dirtyState === 'lasting' || this.#mode) return false;
    const isOnlyUnsure = this.#dirtyState === 'none' && this.#tracker.state === 'unsure';
    if (isOnlyUnsure && !this.inTransaction && (await this.#confirmUnchanged())) return true;
    if (!this.isOpen || !canReset(this.facts)) return false;
    const { endpoint } = this.#target;
    let isClean = false;
    const cleaning = resetSession(this.#connection, endpoint, this.#settings, this.facts);
    await settlesWithin(
      cleaning.then(() => (isClean = true)),
      this.#controlTimeoutMs,
    );
    this.#dirtyState = isClean ? 'none' : 'lasting';
    this.#tracker.state = 'unchanged';
    this.#longestPauseMs = undefined;
    this.profile = PLAIN;
    return isClean;
  }

  close(reason: unknown): void {
    this.#closing = true;
    this.#connection.close(reason);
  }

  #confirmUnchanged(): Promise<boolean> {
    const options = { timeoutMs: this.#controlTimeoutMs };
    return this.#tracker
      .confirmUnchanged((text) => this.#connection.query(text, options))
      .catch(() => false);
  }

  #admit(statement: Statement, cancelToken: CancelToken | undefined): CommandOptions {
    const { timeoutMs, template } = statement;
    if (template.dirtyState !== 'none' && this.#dirtyState !== 'lasting')
      this.#dirtyState = template.dirtyState;
    const storesAtOnce = template.mayStore && !this.#mode;
    const asText = statement.isInternal && template.kind === 'read';
    return { timeoutMs, statement, storesAtOnce, cancelToken, asText };
  }

  #textOf(statement: Statement): string {
    const text = bind(statement, this.#connection.driver);
    assertFitsPacket(text, this.#connection.driver.queryHeaderBytes, this.facts.maxPacketBytes);
    if (statement.template.dirtyState !== 'none') {
      this.#longestPauseMs = netWriteTimeoutIn(text) ?? this.#longestPauseMs;
    }
    return text;
  }

  async #sendBegin(
    mode: TransactionMode,
    profile: Profile,
    cancelToken: CancelToken,
  ): Promise<void> {
    const { isolationLevel, readOnly } = mode;
    // Vitess applies SET TRANSACTION to the whole session, and RDS Proxy pins the connection for it.
    // Both follow the session variable, but a borrower may have set that to a level of its own.
    const usesVariable =
      this.facts.flavour === 'vitess' ||
      (this.#settings.transactions.explicitBegin && this.#dirtyState === 'none');
    const wanted = usesVariable ? forExplicitBegin(profileFor(mode)) : profile;
    const converting = this.convert(wanted, cancelToken);
    if (converting) await converting;
    if (isolationLevel && !usesVariable) {
      await this.control(`set transaction isolation level ${isolationLevel}`, cancelToken);
    }
    const traits = [mode.withSnapshot && 'with consistent snapshot', readOnly && 'read only'];
    const text = traits.filter(Boolean).join(', ');
    await this.control(text ? `start transaction ${text}` : 'begin', cancelToken);
  }

  #translate(driverError: DriverError, statement: Statement | undefined): DatabaseError {
    driverError.message += collationAdvice(driverError, this.facts);
    const error = classifyStatementError(driverError, {
      flavour: this.facts.flavour,
      serverIsReadOnly: this.facts.isReadOnly,
      // A borrower that changed the session may have made it read-only itself.
      readOnlyRequested:
        this.#mode?.readOnly === true ||
        (driverError.errno === 1792 && this.#dirtyState !== 'none'),
      lockLimitRequested:
        hasLockTimeout(this.profile) || statement?.template.limitsLockWait === true,
      isSinglePrimaryGroup: isSinglePrimaryGroup(this.facts),
      isAutocommitWrite: statement?.template.mayStore === true && !this.#mode,
      hasSeveralSteps: statement?.template.kind === 'opaque',
    });
    nameViolation(error, this.facts.variables.get('version'));
    this.#tracker.noteFailure(statement);
    if (error instanceof ReadOnlyError && error.transient) this.#owner.turnedReadOnly(this);
    return error;
  }

  /** Takes the connection from a reader that has all its rows, unless more is to run on it. */
  #reclaim(isOverdue: boolean): boolean {
    const isClean = this.dirtyState === 'none';
    if (this.#mode || this.isReliedOn || !(isClean || isOverdue)) return false;
    this.wasReclaimed = isClean;
    this.close(new ConnectionError('The connection was taken from a stream that nobody read.'));
    return true;
  }

  #stopStatement(): Promise<void> {
    // If the kill were late, it would hit the next borrower's statement.
    this.#dirtyState = 'lasting';
    return this.#owner.kill(this.#target, 'query');
  }

  #ended(wasBusy: boolean): void {
    // The server may not have noticed, and would keep running the statement or holding the locks.
    const mayLinger = wasBusy || this.#mode || (!this.#closing && this.#dirtyState !== 'none');
    if (mayLinger) void this.#owner.kill(this.#target, 'connection');
    if (this.#closing) this.#owner.closed(this);
    else this.#owner.broke(this);
  }
}
