import type { QueryResult } from 'kysely';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { QueryError } from '../../errors/query-errors.js';
import type { SessionSource } from '../../connection/mysql/session-source.js';
import type { Runtime } from '../../connection/runtime/runtime.js';
import { internalStatement, type Statement } from '../../support/sql/statement.js';
import { EMPTY_CONTEXT, runInContext } from '../state/context.js';
import { AutocommitStatement } from '../statements/autocommit-statement.js';
import { epochMs, setTimeout } from '../../support/timing/clock.js';
import { createTableSql, type TableDefinition } from './tables.js';

const NO_SUCH_TABLE = 1146;
const TABLE_ACCESS_DENIED = 1142;
const PRUNE_BATCH = 500;
/** Soon, so that even a process that lives for seconds does its share. */
const FIRST_PRUNE_MS = 1_000;
const LONGEST_PRUNE_INTERVAL_MS = 60_000;

export interface Retention {
  readonly ms: number;
  /** Narrows the search for expired rows, where no index on `expires_at` does. */
  readonly keyLimit?: () => Buffer;
}

/** One of the package's own tables: made when it is first missed, and pruned while it is in use. */
export class LedgerTable {
  /** With the database, so that a borrower's USE cannot lead elsewhere. */
  readonly name: string;
  /** SQL for the `expires_at` of a row written now. */
  readonly expiry: string;
  readonly #runtime: Runtime;
  readonly #definition: TableDefinition;
  readonly #retention: Retention;
  #creating: Promise<unknown> | undefined;
  #isPruning = false;
  #nextPruneInMs = FIRST_PRUNE_MS;
  #lastUsedAt = 0;

  constructor(runtime: Runtime, definition: TableDefinition, retention: Retention) {
    const { database } = runtime.settings.endpoints[0];
    this.name = database
      ? `\`${database.replaceAll('`', '``')}\`.${definition.name}`
      : definition.name;
    this.expiry = `utc_timestamp(3) + interval ${retention.ms}000 microsecond`;
    this.#runtime = runtime;
    this.#definition = definition;
    this.#retention = retention;
  }

  statement(sql: string, parameters: readonly unknown[], timeoutMs?: number): Statement {
    return internalStatement(sql, parameters, timeoutMs ?? this.#runtime.settings.queryTimeoutMs);
  }

  /** Runs a statement outside any transaction. It is let through while the database drains. */
  executeAlone(
    statement: Statement,
    source: SessionSource = this.#runtime.primary,
  ): Promise<QueryResult<unknown>> {
    const context = { ...EMPTY_CONTEXT, admitted: { isRunning: true } };
    return new AutocommitStatement(this.#runtime, source, statement, context).execute();
  }

  /** Runs `write`, and again after creating the table if that was missing. */
  async use<Result>(write: () => Promise<Result>): Promise<Result> {
    this.#lastUsedAt = epochMs();
    if (!this.#isPruning) this.#schedulePrune();
    try {
      return await write().catch(async (error: unknown) => {
        if (!(error instanceof QueryError) || error.errno !== NO_SUCH_TABLE) throw error;
        await (this.#creating ??= this.#create().finally(() => (this.#creating = undefined)));
        return write();
      });
    } catch (error) {
      if (!(error instanceof QueryError) || error.errno !== TABLE_ACCESS_DENIED) throw error;
      const { feature, name } = this.#definition;
      const problem =
        `${feature} needs the table ${name}, which this user may not create or use. Run ` +
        'ledgerMigration as a user who may, and grant SELECT, INSERT, UPDATE and DELETE on it.';
      throw new DatabaseConfigError([problem], { cause: error });
    }
  }

  /** DDL would commit the transaction that needs the table, and that one may hold the last connection. */
  #create(): Promise<unknown> {
    const statement = this.statement(createTableSql(this.#definition, this.name), []);
    // It can be retried at will, so a lost answer need not be called an unknown outcome.
    const retryable = { ...statement, template: { ...statement.template, mayStore: false } };
    return this.#runtime.primary.withSideSession((session) => session.execute(retryable));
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
