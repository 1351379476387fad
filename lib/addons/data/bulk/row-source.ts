import type { Readable } from 'node:stream';

type Rows = Iterable<unknown> | AsyncIterable<unknown>;

const ignore = (): void => {};

export function isIterable(value: unknown): value is Rows {
  const isObject = typeof value === 'object' && value !== null;
  return isObject && (Symbol.iterator in value || Symbol.asyncIterator in value);
}

/** By its methods, since the streams of some packages do not extend Node's class. */
function isNodeStream(rows: Rows): rows is Readable {
  const { pipe, destroy } = rows as Partial<Readable>;
  return typeof pipe === 'function' && typeof destroy === 'function';
}

/**
 * The rows of a bulk write. An async source may be running already: until its first `next()`,
 * nobody listens to it, so `readline` drops lines and a parser's error ends the process.
 */
export class RowSource {
  readonly #rows: Rows;
  #iterator: AsyncIterator<unknown> | undefined;
  #first: Promise<IteratorResult<unknown>> | undefined;
  #isClosed = false;

  constructor(rows: Rows) {
    this.#rows = rows;
  }

  /** Only an array is sure to give its rows again. */
  get isRepeatable(): boolean {
    return Array.isArray(this.#rows);
  }

  /**
   * Asks an async source for its first row, which is kept for `read`. Call it before any `await`,
   * and where the source's own queries belong. It resolves when the source has answered or failed.
   */
  start(): Promise<void> {
    if (this.#isAsync) this.#first ??= this.#asyncIterator().next();
    return Promise.resolve(this.#first).then(ignore, ignore);
  }

  /** All rows, for one loop. */
  read(): Rows {
    if (!this.#isAsync) return this.#rows;
    const iterator: AsyncIterator<unknown> = {
      next: () => {
        const first = this.#first;
        this.#first = undefined;
        return first ?? this.#asyncIterator().next();
      },
      return: () => this.#close().then(() => ({ done: true, value: undefined })),
    };
    return { [Symbol.asyncIterator]: () => iterator };
  }

  /** For a write that failed. It does not wait, since a stalled source would never answer. */
  release(): void {
    const rows = this.#rows;
    // A stream's iterator can close it neither before the first read nor during one.
    if (isNodeStream(rows)) rows.on('error', ignore).destroy();
    else this.#close().catch(ignore);
  }

  get #isAsync(): boolean {
    return Symbol.asyncIterator in this.#rows;
  }

  #asyncIterator(): AsyncIterator<unknown> {
    return (this.#iterator ??= (this.#rows as AsyncIterable<unknown>)[Symbol.asyncIterator]());
  }

  async #close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    // A collection holds nothing until it is iterated, and a loop closes the iterator that it made.
    const iterator = this.#isAsync ? this.#asyncIterator() : (this.#rows as Partial<Generator>);
    await iterator.return?.(undefined);
  }
}
