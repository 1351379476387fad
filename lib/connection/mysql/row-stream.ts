import { QueryError, QueryTimeoutError } from '../../errors/query-errors.js';
import { now } from '../../support/timing/clock.js';
import { DeadlineTimer } from '../../support/timing/deadline-timer.js';
import type { CommandOptions, Connection } from './connection.js';

const QUERY_INTERRUPTED = 1317;
const PAUSE_CHECK_INTERVAL_MS = 1_000;
/** More than the socket buffers of both sides hold, so all that a server can have sent already. */
const READ_AHEAD_BYTES = 16 * 2 ** 20;
const READ_AHEAD_ROWS = 200_000;

/** What a stream needs to know when its reader pauses. */
export interface PauseRules {
  /** The server gives up on a reader after this long, but a paused socket does not show that. */
  readonly longestPauseMs: number;
  isConnectionWanted(): boolean;
  /** The statement has ended. Closes the connection and returns true if the reader can do without. */
  reclaim(isOverdue: boolean): boolean;
}

/**
 * The rows of one statement, a chunk at a time. The socket is not read while the reader pauses.
 *
 * A reader can leave without a word, and looks like a slow one then. So when it is overdue, or
 * others wait for a connection, the stream reads ahead, once. If that reaches the last row, the
 * reader needs no connection any more. If not, an overdue reader's connection is dropped.
 */
export class RowStream {
  /** Rows handed out so far. */
  rowCount = 0;
  /** Resolves when the statement has ended, in whatever way. */
  readonly ended: Promise<void>;
  /** Resolves if the connection is gone while the reader pauses. The reader may never come back. */
  readonly released: Promise<void>;
  readonly #connection: Connection;
  readonly #chunkSize: number;
  readonly #rules: PauseRules;
  readonly #pauseTimer = new DeadlineTimer(() => this.#checkPause());
  #rows: unknown[] = [];
  /** Rows to take from the socket before it is paused. */
  #wanted: number;
  #isFlowing = true;
  /** The socket's count of bytes at which reading ahead stops, while that goes on. */
  #readAheadUntil: number | undefined;
  #hasReadAhead = false;
  #pausedAt: number | undefined;
  #end: { failure?: { error: unknown } } | undefined;
  #discarding = false;
  #wake: (() => void) | undefined;
  #release!: () => void;

  constructor(
    connection: Connection,
    text: string,
    options: CommandOptions,
    chunkSize: number,
    rules: PauseRules,
  ) {
    this.#connection = connection;
    this.#chunkSize = this.#wanted = chunkSize;
    this.#rules = rules;
    this.released = new Promise((resolve) => (this.#release = resolve));
    this.ended = connection
      .query(text, options, (row) => this.#receive(row))
      .then(
        () => this.#finish({}),
        (error: unknown) => this.#finish({ failure: { error } }),
      );
  }

  get hasEnded(): boolean {
    return this.#end !== undefined;
  }

  get failure(): { error: unknown } | undefined {
    return this.#end?.failure;
  }

  /** The statement failed only because it was stopped for a reader that had left. */
  get wasStopped(): boolean {
    const error = this.failure?.error;
    return this.#discarding && error instanceof QueryError && error.errno === QUERY_INTERRUPTED;
  }

  /** The next chunk, or undefined after the last. */
  async read(): Promise<unknown[] | undefined> {
    this.#pausedAt = this.#readAheadUntil = undefined;
    // Even with rows in hand, the server must see that the reader goes on.
    if (this.rowCount > 0) this.#take(this.#chunkSize);
    if (!this.#end && this.#rows.length < this.#chunkSize) {
      await new Promise<void>((wake) => (this.#wake = wake));
    }
    if (this.failure) throw this.failure.error;
    const rows = this.#rows.splice(0, this.#chunkSize);
    if (rows.length === 0) return undefined;
    this.rowCount += rows.length;
    this.#pausedAt = now();
    this.#pauseTimer.setIn(PAUSE_CHECK_INTERVAL_MS, this.#pausedAt);
    return rows;
  }

  /** Lets the remaining rows run into nothing. Every stream ends with this. */
  discard(): void {
    this.#discarding = true;
    this.#rows = [];
    this.#pausedAt = undefined;
    this.#pauseTimer.dispose();
    this.#take(Infinity);
  }

  #take(rows: number): void {
    this.#wanted = rows;
    if (this.#end || this.#isFlowing) return;
    this.#isFlowing = true;
    this.#connection.resume();
  }

  #receive(row: unknown): void {
    if (this.#discarding) return;
    if (this.#rows.push(row) === this.#chunkSize) this.#wake?.();
    const until = this.#readAheadUntil;
    if (--this.#wanted > 0 && (until === undefined || this.#bytesRead < until)) return;
    this.#isFlowing = false;
    this.#connection.pause();
  }

  get #bytesRead(): number {
    return this.#connection.driver.bytesRead ?? 0;
  }

  #finish(end: { failure?: { error: unknown } }): void {
    this.#end = end;
    this.#wake?.();
    if (this.#hasReadAhead || !this.#connection.isOpen) this.#checkPause();
  }

  #checkPause(): void {
    if (this.#pausedAt === undefined) return;
    const { longestPauseMs } = this.#rules;
    const isOverdue = now() - this.#pausedAt >= longestPauseMs;
    const mustYield = isOverdue || this.#rules.isConnectionWanted();
    if (!this.#connection.isOpen || (this.#end && mustYield && this.#rules.reclaim(isOverdue))) {
      this.#pauseTimer.dispose();
      return this.#release();
    }
    this.#pauseTimer.setIn(PAUSE_CHECK_INTERVAL_MS);
    if (this.#end) return;
    if (mustYield && !this.#hasReadAhead) {
      this.#hasReadAhead = true;
      this.#readAheadUntil = this.#bytesRead + READ_AHEAD_BYTES;
      this.#take(READ_AHEAD_ROWS);
    } else if (isOverdue) {
      this.#connection.abandon(
        new QueryTimeoutError(
          `The stream was not read for ${longestPauseMs} ms (net_write_timeout), so its connection ` +
            'was closed. Read it to its end or destroy it; for a slow reader, raise that limit.',
        ),
      );
    } else {
      this.#connection.driver.checkSocket();
    }
  }
}
