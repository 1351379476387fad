import type { QueryResult } from 'kysely';
import type { Settings } from '../../config/settings.js';
import { DatabaseError } from '../../errors/database-error.js';
import { captureStack, restack } from '../../errors/stack.js';
import { type ErrorSummary, summarizeError } from '../../errors/summary.js';
import type { EventBus } from '../../support/events/event-bus.js';
import type { Session } from '../mysql/session.js';
import type { Statement } from '../../support/sql/statement.js';
import { now } from '../../support/timing/clock.js';
import { type RecentStatements, StatementWindow } from './recent-statements.js';

/** Tells listeners and errors about statements. It must be called in the caller's async context. */
export class StatementReporter {
  /** Statements that succeeded. If it has grown, the database was up in between. */
  successes = 0;
  readonly #events: EventBus;
  readonly #window = new StatementWindow();
  readonly #slowQueryMs: number;
  readonly #showsParameters: boolean;

  constructor(events: EventBus, { slowQueryMs, parameters }: Settings['logging']) {
    this.#events = events;
    this.#slowQueryMs = slowQueryMs || Infinity;
    this.#showsParameters = parameters;
  }

  recent(): RecentStatements {
    return this.#window.summary();
  }

  /** A stream gives its number of rows in place of a result. */
  succeeded(
    statement: Statement,
    session: Session,
    result: QueryResult<unknown> | number,
    unitId?: number,
  ): void {
    this.successes++;
    this.#report(statement, session, result, undefined, unitId);
  }

  failed(statement: Statement, session: Session, error: unknown, unitId?: number): void {
    this.#report(statement, session, 0, summarizeError(error), unitId);
  }

  /** Gives an error its statement and its caller's stack, unless it has them. */
  attribute(error: unknown, statement: Statement): unknown {
    if (!(error instanceof DatabaseError) || error.sql !== undefined) return error;
    // It was never sent, so `failed` has not seen it.
    if (error.kind.startsWith('pool-')) this.#window.addFailure(error.kind);
    error.sql = statement.sql;
    if (this.#showsParameters) error.parameters = statement.parameters;
    return restack(error);
  }

  #report(
    statement: Statement,
    session: Session,
    result: QueryResult<unknown> | number,
    error: ErrorSummary | undefined,
    unitId: number | undefined,
  ): void {
    if (statement.isInternal) return;
    const durationMs = now() - session.sentAt;
    if (error) this.#window.addFailure(error.kind);
    else this.#window.addSuccess(durationMs);
    const wanted = this.#events.wants('query');
    if (!wanted && durationMs < this.#slowQueryMs) return;
    const { sql } = statement;
    const parameters = this.#showsParameters ? statement.parameters : undefined;
    const isStream = typeof result === 'number' && !error;
    if (wanted) {
      const rowCount =
        typeof result === 'number' ? result : Number(result.numAffectedRows ?? result.rows.length);
      const {
        server,
        facts: { flavour },
      } = session;
      this.#events.emit({
        type: 'query',
        sql,
        parameters,
        durationMs,
        rowCount,
        error,
        unitId,
        server,
        flavour,
      });
    }
    // A stream lasts as long as its reader takes.
    if (durationMs >= this.#slowQueryMs && !isStream) {
      this.#events.emit({ type: 'slow-query', sql, parameters, durationMs, stack: captureStack() });
    }
  }
}
