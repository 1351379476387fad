import type { QueryResult } from 'kysely';
import type { RowStream } from '../../../connection/mysql/row-stream.js';

/** A stream that was read in one go, so that its reader does not keep the shared connection. */
export class BufferedStream implements Pick<RowStream, keyof RowStream> {
  rowCount = 0;
  hasEnded = false;
  failure: { error: unknown } | undefined;
  readonly wasStopped = false;
  readonly ended: Promise<void>;
  /** It has no connection of its own to lose. */
  readonly released = new Promise<void>(() => {});
  readonly #chunkSize: number;
  #rows: unknown[] = [];

  constructor(result: Promise<QueryResult<unknown>>, chunkSize: number) {
    this.#chunkSize = chunkSize;
    this.ended = result
      .then(
        ({ rows }) => void (this.#rows = rows),
        (error: unknown) => void (this.failure = { error }),
      )
      .finally(() => (this.hasEnded = true));
  }

  async read(): Promise<unknown[] | undefined> {
    await this.ended;
    if (this.failure) throw this.failure.error;
    const rows = this.#rows.slice(this.rowCount, this.rowCount + this.#chunkSize);
    this.rowCount += rows.length;
    return rows.length > 0 ? rows : undefined;
  }

  discard(): void {
    this.#rows = [];
  }
}
