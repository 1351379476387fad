import type { QueryResult } from 'kysely';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { QueryError } from '../../errors/query-errors.js';
import type { SessionSource } from '../../connection/mysql/session-source.js';
import type { Runtime } from '../../connection/runtime/runtime.js';
import { internalStatement, type Statement } from '../../support/sql/statement.js';
import { EMPTY_CONTEXT } from '../state/context.js';
import { AutocommitStatement } from '../statements/autocommit-statement.js';
import { createTableSql, type TableDefinition } from './tables.js';

export const NO_SUCH_TABLE = 1146;
const TABLE_ACCESS_DENIED = 1142;

/** One of the package's own tables, made when it is first missed. */
export class InternalTable {
  /** With the database, so that a borrower's USE cannot lead elsewhere. */
  readonly name: string;
  readonly #runtime: Runtime;
  readonly #definition: TableDefinition;
  #creating: Promise<unknown> | undefined;

  constructor(runtime: Runtime, definition: TableDefinition) {
    const { database } = runtime.settings.endpoints[0];
    this.name = database
      ? `\`${database.replaceAll('`', '``')}\`.${definition.name}`
      : definition.name;
    this.#runtime = runtime;
    this.#definition = definition;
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
    try {
      return await write().catch(async (error: unknown) => {
        if (!(error instanceof QueryError) || error.errno !== NO_SUCH_TABLE) throw error;
        await (this.#creating ??= this.#create().finally(() => (this.#creating = undefined)));
        return write();
      });
    } catch (error) {
      if (!(error instanceof QueryError) || error.errno !== TABLE_ACCESS_DENIED) throw error;
      const { feature, name, migration = 'ledgerMigration' } = this.#definition;
      const problem =
        `${feature} needs the table ${name}, which this user may not create or use. Run ` +
        `${migration} as a user who may, and grant SELECT, INSERT, UPDATE and DELETE on it.`;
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
}
