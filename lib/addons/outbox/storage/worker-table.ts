import type { QueryResult } from 'kysely';
import type { SessionSource } from '../../../connection/mysql/session-source.js';
import type { InternalTable } from '../../../transaction/ledger/internal-table.js';

/**
 * The table as a worker uses it. Every statement commits by itself, so a worker that is paused or
 * cut off between two of them holds no lock. Every statement is also safe to send twice.
 */
export class WorkerTable {
  readonly name: string;
  readonly source: SessionSource;
  readonly #table: InternalTable;
  readonly #timeoutMs: number;

  constructor(table: InternalTable, source: SessionSource, timeoutMs: number) {
    this.name = table.name;
    this.source = source;
    this.#table = table;
    this.#timeoutMs = timeoutMs;
  }

  execute(
    sql: string,
    parameters: readonly unknown[],
    signal: AbortSignal,
    source = this.source,
  ): Promise<QueryResult<unknown>> {
    const table = this.#table;
    const statement = table.statement(sql, parameters, this.#timeoutMs);
    // So that a lost answer is retried, and not reported as an unknown outcome.
    const template = { ...statement.template, mayStore: false };
    return table.use(() => table.executeAlone({ ...statement, template, signal }, source));
  }
}
