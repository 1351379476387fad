import { QueryError } from '../../errors/query-errors.js';
import type { Runtime } from '../../connection/runtime/runtime.js';
import { EMPTY_CONTEXT, runInContext } from '../state/context.js';
import { epochMs, setTimeout } from '../../support/timing/clock.js';
import { InternalTable, NO_SUCH_TABLE } from './internal-table.js';
import type { TableDefinition } from './tables.js';

const PRUNE_BATCH = 500;
/** Soon, so that even a process that lives for seconds does its share. */
const FIRST_PRUNE_MS = 1_000;
const LONGEST_PRUNE_INTERVAL_MS = 60_000;

export interface Retention {
  readonly ms: number;
  /** Narrows the search for expired rows, where no index on `expires_at` does. */
  readonly keyLimit?: () => Buffer;
}

/** A table whose rows expire. It is pruned while it is in use. */
export class LedgerTable extends InternalTable {
  /** SQL for the `expires_at` of a row written now. */
  readonly expiry: string;
  readonly #runtime: Runtime;
  readonly #definition: TableDefinition;
  readonly #retention: Retention;
  #isPruning = false;
  #nextPruneInMs = FIRST_PRUNE_MS;
  #lastUsedAt = 0;

  constructor(runtime: Runtime, definition: TableDefinition, retention: Retention) {
    super(runtime, definition);
    this.expiry = `utc_timestamp(3) + interval ${retention.ms}000 microsecond`;
    this.#runtime = runtime;
    this.#definition = definition;
    this.#retention = retention;
  }

  override use<Result>(write: () => Promise<Result>): Promise<Result> {
    this.#lastUsedAt = epochMs();
    if (!this.#isPruning) this.#schedulePrune();
    return super.use(write);
  }

  #schedulePrune(): void {
    this.#isPruning = true;
    runInContext(EMPTY_CONTEXT, () =>
      setTimeout(() => void this.#prune(), this.#nextPruneInMs).unref(),
    );
    this.#nextPruneInMs = Math.min(this.#retention.ms, LONGEST_PRUNE_INTERVAL_MS);
  }

  async #prune(): Promise<void> {
    const { gate, events, primary } = this.#runtime;
    const hasRowsToCome = epochMs() - this.#lastUsedAt < 2 * this.#retention.ms + 1_000;
    try {
      while (gate.isOpen && !primary.isDown && (await this.#pruneBatch()) === PRUNE_BATCH);
    } catch (error) {
      const isMissing = error instanceof QueryError && error.errno === NO_SUCH_TABLE;
      if (gate.isOpen && !isMissing)
        events.emit({ type: 'background-error', task: 'prune', error });
    }
    this.#isPruning = false;
    if (gate.isOpen && hasRowsToCome) this.#schedulePrune();
  }

  /** Finds rows without locking, then deletes by key: a range delete would lock out new rows. */
  async #pruneBatch(): Promise<number> {
    const { primaryKey } = this.#definition;
    const expired = 'expires_at < utc_timestamp(3)';
    const limit = this.#retention.keyLimit?.();
    const { rows } = await this.executeAlone(
      this.statement(
        `select hex(${primaryKey}) as hex from ${this.name} where ${expired}` +
          `${limit ? ` and ${primaryKey} < ?` : ''} limit ${PRUNE_BATCH}`,
        limit ? [limit] : [],
      ),
    );
    if (rows.length === 0) return 0;
    const keys = (rows as { hex: string }[]).map(({ hex }) => Buffer.from(hex, 'hex'));
    await this.executeAlone(
      this.statement(
        `delete entry from ${this.name} as entry force index (primary) ` +
          `where ${primaryKey} in (${keys.map(() => '?').join()}) and ${expired}`,
        keys,
      ),
    );
    return keys.length;
  }
}
