import type { QueryResult } from 'kysely';
import type { ConnectionOptions } from 'mysql2';
import { ConnectionError } from '../../errors/connection-errors.js';
import type { DatabaseError } from '../../errors/database-error.js';
import { type DriverError, serverErrno } from '../../errors/driver-error.js';
import { QueryTimeoutError } from '../../errors/query-errors.js';
import { OutcomeUnknownError } from '../../errors/transaction-errors.js';
import type { Statement } from '../../support/sql/statement.js';
import { DeadlineTimer } from '../../support/timing/deadline-timer.js';
import type { CancelToken } from '../../support/timing/cancel-token.js';
import { now } from '../../support/timing/clock.js';
import { LocalFileError } from './local-file.js';
import { toQueryResult } from './query-result.js';
import { DriverConnection } from './driver-connection.js';

/** How long a write that is being stopped gets to say whether it was committed. */
const STOP_GRACE_MS = 2_000;

export interface ConnectionOwner {
  translate(error: DriverError, statement: Statement | undefined): DatabaseError;
  /** A command has succeeded, with mysql2's `answer`. */
  answered?(answer: unknown, statement: Statement | undefined): void;
  /** Asks the server, by another connection, to stop the running statement. */
  stopStatement(): void;
  /** The connection is no more. If `wasBusy`, the server may still be running the statement. */
  ended(wasBusy: boolean): void;
}

export interface CommandOptions {
  /** 0 is no limit. */
  readonly timeoutMs: number;
  /** The app's statement. The package's own commands have none. */
  readonly statement?: Statement;
  /** No transaction protects it, so it may commit something whatever the caller is told. */
  readonly storesAtOnce?: boolean;
  readonly cancelToken?: CancelToken | undefined;
  readonly asText?: boolean;
}

interface Command {
  readonly text: string;
  readonly options: CommandOptions;
  readonly resolve: (result: QueryResult<unknown>) => void;
  readonly reject: (error: unknown) => void;
  stopping: { reason: unknown } | undefined;
}

/**
 * Runs one command at a time. Each settles exactly once, by its deadline even on a silent socket,
 * and rejects with `OutcomeUnknownError` where it may have committed something.
 */
export class Connection {
  owner: ConnectionOwner;
  readonly driver: DriverConnection;
  readonly handshake: Promise<unknown>;
  /** When the last command was sent. */
  sentAt = 0;
  readonly #deadlineTimer = new DeadlineTimer(() => this.#expire());
  readonly #interrupt = (reason: unknown): void => this.#stop(reason);
  #command: Command | undefined;
  #end: { reason: unknown } | undefined;

  constructor(options: ConnectionOptions, owner: ConnectionOwner) {
    this.owner = owner;
    this.driver = new DriverConnection(options, {
      answered: (error, answer) => (error ? this.#fail(error) : this.#succeed(answer)),
      lost: (error) => this.#lose(error),
    });
    this.handshake = new Promise((resolve, reject) =>
      this.#begin({ timeoutMs: 0 }, resolve, reject),
    );
  }

  get isOpen(): boolean {
    return !this.#end;
  }

  /** With `onRow`, rows go there and the deadline limits the silence between them. */
  query(
    text: string,
    options: CommandOptions,
    onRow?: (row: unknown) => void,
  ): Promise<QueryResult<unknown>> {
    return new Promise((resolve, reject) => {
      this.#begin(options, resolve, reject, text);
      if (options.asText) return this.driver.queryAsText(text);
      const raw = options.statement?.raw;
      if (!onRow) return raw ? this.driver.queryRaw(text, raw) : this.driver.query(text);
      this.driver.queryRows(text, raw, (row) => {
        this.#setDeadline(now());
        onRow(row);
      });
    });
  }

  send(command: 'ping' | 'reset', timeoutMs: number): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.#begin({ timeoutMs }, resolve, reject);
      this.driver[command]();
    });
  }

  /** Stops reading rows. Silence that the reader asked for does not count against the server. */
  pause(): void {
    this.driver.pause();
    this.#deadlineTimer.clear();
  }

  resume(): void {
    if (this.#end) return;
    this.#setDeadline(now());
    this.driver.resume();
  }

  /** Closes politely if idle; otherwise the command in flight rejects with `reason`. */
  close(reason: unknown): void {
    if (this.#command) return this.abandon(reason);
    if (this.#finish(reason)) this.driver.quit();
  }

  /** Gives up on the connection at once, without knowing what the server makes of it. */
  abandon(reason: unknown, mayHaveRun = true): void {
    const command = this.#takeCommand();
    if (!this.#finish(reason, command?.options.statement !== undefined)) return;
    this.driver.destroy();
    if (command) rejectCommand(command, reason, mayHaveRun);
  }

  #finish(reason: unknown, wasBusy = false): boolean {
    if (this.#end) return false;
    this.#end = { reason };
    this.#deadlineTimer.dispose();
    this.owner.ended(wasBusy);
    return true;
  }

  #begin(
    options: CommandOptions,
    resolve: Command['resolve'],
    reject: Command['reject'],
    text = '',
  ): void {
    options.cancelToken?.throwIfCancelled();
    if (this.#end) throw notSent(this.#end.reason);
    if (this.#command) throw new Error('A command was sent on a busy connection.');
    this.#command = { text, options, resolve, reject, stopping: undefined };
    if (options.cancelToken) options.cancelToken.handler = this.#interrupt;
    this.#setDeadline((this.sentAt = now()));
  }

  #setDeadline(from: number): void {
    const timeoutMs = this.#command?.options.timeoutMs;
    if (timeoutMs) this.#deadlineTimer.setIn(timeoutMs, from);
  }

  #takeCommand(): Command | undefined {
    const command = this.#command;
    this.#command = undefined;
    this.#deadlineTimer.clear();
    if (command?.options.cancelToken) command.options.cancelToken.handler = undefined;
    return command;
  }

  #succeed(answer: unknown): void {
    const command = this.#takeCommand();
    if (!command) return;
    this.owner.answered?.(answer, command.options.statement);
    command.resolve(toQueryResult(answer, command.text));
  }

  #fail(driverError: DriverError): void {
    if (!this.#command) return;
    if (driverError instanceof LocalFileError) return this.#failLocalFile(driverError);
    const error = this.owner.translate(driverError, this.#command.options.statement);
    if (error instanceof ConnectionError) return this.abandon(error, error.inFlight);
    // An error without a number arose on this side, reading the answer to a statement that ran.
    if (serverErrno(driverError) === undefined) return this.abandon(error);
    const command = this.#takeCommand()!;
    // A statement of several steps may have committed some before it was stopped.
    const wasCutShort = command.stopping !== undefined || error instanceof QueryTimeoutError;
    const isStepwise = command.options.statement?.template.kind === 'opaque';
    rejectCommand(command, error, wasCutShort && isStepwise);
  }

  #failLocalFile({ error, isPartlySent }: LocalFileError): void {
    // The protocol cannot take back a part of a file. Only a lost connection keeps it from loading.
    if (isPartlySent) this.abandon(error);
    else rejectCommand(this.#takeCommand()!, error, false);
  }

  #lose(driverError: DriverError): void {
    if (this.#end) return;
    driverError.fatal = true;
    const error = this.owner.translate(driverError, this.#command?.options.statement);
    this.abandon(error, !(error instanceof ConnectionError) || error.inFlight);
  }

  #expire(): void {
    if (!this.#command) return;
    const { options, stopping } = this.#command;
    if (stopping) return this.abandon(stopping.reason);
    if (options.statement) {
      const limit = `${options.timeoutMs} ms (queryTimeoutMs)`;
      return this.#stop(new QueryTimeoutError(`The statement did not finish within ${limit}.`));
    }
    this.abandon(
      new ConnectionError(`The database did not answer within ${options.timeoutMs} ms.`, {
        code: 'ETIMEDOUT',
        transient: true,
        inFlight: true,
      }),
    );
  }

  #stop(reason: unknown): void {
    const command = this.#command;
    if (!command || command.stopping) return;
    if (!command.options.storesAtOnce) return this.abandon(reason);
    // Only the statement's own answer tells whether it was committed, so keep listening.
    command.stopping = { reason };
    this.#deadlineTimer.setIn(STOP_GRACE_MS);
    this.owner.stopStatement();
  }
}

function rejectCommand(command: Command, error: unknown, mayHaveRun: boolean): void {
  const cause = command.stopping ? command.stopping.reason : error;
  if (!mayHaveRun || !command.options.storesAtOnce) return command.reject(cause);
  command.reject(new OutcomeUnknownError('A statement gave no clear answer', { cause }));
}

/** The error for a command on a connection that had already ended, for `reason`. */
function notSent(reason: unknown): unknown {
  if (!(reason instanceof ConnectionError)) {
    return new ConnectionError('The database connection was closed.', { cause: reason });
  }
  const { message, code, errno, sqlState, transient } = reason;
  return new ConnectionError(message, { code, errno, sqlState, transient });
}
