import { QueryError } from '../../errors/query-errors.js';
import type { CommandOptions, Connection } from './connection.js';

const QUERY_INTERRUPTED = 1317;

/** The rows of one statement, a chunk at a time. The socket is not read while a chunk waits. */
export class RowStream {
  /** Rows handed out so far. */
  rowCount = 0;
  /** Resolves when the statement has ended, in whatever way. */
  readonly ended: Promise<void>;
  readonly #connection: Connection;
  readonly #chunkSize: number;
  #rows: unknown[] = [];
  #end: { failure?: { error: unknown } } | undefined;
  #discarding = false;
  #wake: (() => void) | undefined;

  constructor(connection: Connection, text: string, options: CommandOptions, chunkSize: number) {
    this.#connection = connection;
    this.#chunkSize = chunkSize;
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
    if (!this.#end && this.#rows.length < this.#chunkSize) {
      await new Promise<void>((wake) => {
        this.#wake = wake;
        this.#connection.resume();
      });
    }
    if (this.failure) throw this.failure.error;
    const rows = this.#rows;
    this.#rows = [];
    this.rowCount += rows.length;
    return rows.length > 0 ? rows : undefined;
  }

  /** Lets the remaining rows run into nothing. */
  discard(): void {
    this.#discarding = true;
    this.#rows = [];
    if (!this.#end) this.#connection.resume();
  }

  #receive(row: unknown): void {
    if (this.#discarding || this.#rows.push(row) < this.#chunkSize) return;
    this.#connection.pause();
    this.#wake?.();
  }

  #finish(end: { failure?: { error: unknown } }): void {
    this.#end = end;
    this.#wake?.();
  }
}
