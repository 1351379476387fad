import { EventEmitter } from 'node:events';
import { Readable, type ReadableOptions } from 'node:stream';
import type { Answer, Client, OpenRead, RowConsumer } from './client.js';
import { forLayer } from './errors.js';
import type { Call, LayerQuery } from './layer.js';

/** What `query` returns when it has no callback: it emits `fields`, `result`, `error` and `end`. */
export class QueryEvents extends EventEmitter implements RowConsumer {
  #readable: Readable | undefined;
  #hasRows = false;
  /** Set while the read waits for the reader. */
  #resume: (() => void) | undefined;
  /** Set while the read is open. */
  #onDestroy: (() => void) | undefined;

  constructor(client: Client, call: Call) {
    super();
    void this.#run(client, call);
  }

  stream(options?: ReadableOptions): Readable {
    return (this.#readable ??= new Readable({
      ...options,
      objectMode: true,
      read: () => this.#resume?.(),
      destroy: (error, done) => {
        this.#onDestroy?.();
        done(error);
      },
    }));
  }

  abandon(): void {
    if (this.#hasRows && this.#onDestroy) this.#readable?.destroy();
  }

  async consume(
    { raw }: LayerQuery,
    { chunks, scope }: OpenRead,
    setExclusive: (wanted: boolean) => void,
  ): Promise<void> {
    const transaction = scope?.transaction;
    const earlier = transaction?.openStream;
    let step = chunks.next();
    const own = earlier ? undefined : transaction?.openStream;
    // A reader that leaves does not wait for the stream to close, so its next statement has to.
    this.#onDestroy = () => {
      setExclusive(true);
      void own?.end();
      this.#resume?.();
    };
    try {
      for (; !(await step).done; step = chunks.next()) {
        if (!this.#hasRows) this.#announce(raw.fields);
        this.#hasRows = true;
        let wantsMore = true;
        for (const row of ((await step).value as { rows: unknown[] }).rows) {
          wantsMore = this.#deliver(row);
        }
        if (!wantsMore && !this.#readable?.destroyed) {
          const resumed = new Promise<void>((resume) => (this.#resume = resume));
          setExclusive(false);
          await resumed;
          this.#resume = undefined;
        }
        if (this.#readable?.destroyed) return;
      }
      if (!this.#hasRows) this.#announce(raw.fields);
    } finally {
      this.#onDestroy = undefined;
      await chunks.return?.();
    }
  }

  async #run(client: Client, call: Call): Promise<void> {
    try {
      const answer = await client.stream(call, this);
      if (answer) this.#deliverAnswer(answer);
      this.#readable?.push(null);
    } catch (thrown) {
      const error = forLayer(thrown) as Error;
      const readable = this.#readable;
      readable?.destroy(error);
      if (!readable || this.listenerCount('error') > 0) this.emit('error', error);
    }
    this.emit('end');
  }

  /** A procedure gives a list of results, with a list of columns for each. */
  #deliverAnswer([result, fields]: Answer): void {
    const columns = fields as unknown[] | undefined;
    if (columns && (columns[0] === undefined || Array.isArray(columns[0]))) {
      (result as unknown[]).forEach((each, index) => this.#deliverAnswer([each, columns[index]]));
      return;
    }
    this.#announce(fields);
    for (const row of columns ? (result as unknown[]) : [result]) this.#deliver(row);
  }

  #announce(fields: unknown): void {
    this.emit('fields', fields);
    this.#readable?.emit('fields', fields);
  }

  /** Returns whether the reader wants more. */
  #deliver(row: unknown): boolean {
    const readable = this.#readable;
    this.emit('result', row);
    if (!readable || readable.destroyed) return true;
    const wantsMore = readable.push(row);
    readable.emit('result', row);
    return wantsMore;
  }
}
