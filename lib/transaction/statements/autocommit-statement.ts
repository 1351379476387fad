import type { QueryResult } from 'kysely';
import { ConnectionError } from '../../errors/connection-errors.js';
import { StatementRefusedError } from '../../errors/input-errors.js';
import { ReadOnlyError } from '../../errors/query-errors.js';
import { summarizeError } from '../../errors/summary.js';
import { OutcomeUnknownError } from '../../errors/transaction-errors.js';
import { PLAIN } from '../../connection/mysql/profile.js';
import type { RowStream } from '../../connection/mysql/row-stream.js';
import type { SessionSource } from '../../connection/mysql/session-source.js';
import type { Session } from '../../connection/mysql/session.js';
import { Attempt } from '../retry/attempt.js';
import type { RetryBudget } from '../retry/retry-budget.js';
import type { Runtime } from '../../connection/runtime/runtime.js';
import type { Statement } from '../../support/sql/statement.js';
import { CancelToken, onAbort } from '../../support/timing/cancel-token.js';
import { type Context, suspendedTransaction } from '../state/context.js';
import { InFlightWork } from '../state/in-flight-work.js';

/** A statement outside any transaction. It is retried only if it surely committed nothing. */
export class AutocommitStatement {
  readonly #runtime: Runtime;
  readonly #source: SessionSource;
  readonly #statement: Statement;
  readonly #context: Context;
  #cancelToken: CancelToken | undefined;
  #stopListening: (() => void) | undefined;
  #budget: RetryBudget | undefined;

  constructor(runtime: Runtime, source: SessionSource, statement: Statement, context: Context) {
    this.#runtime = runtime;
    this.#source = source;
    this.#statement = statement;
    this.#context = context;
  }

  async execute(): Promise<QueryResult<unknown>> {
    const source = this.#source;
    const statement = this.#statement;
    const inFlight = this.#start();
    try {
      for (;;) {
        let session: Session | undefined;
        let sentOn: Session | undefined;
        let delayMs: number | undefined;
        try {
          session = source.tryBorrow(PLAIN) ?? (await this.#borrow());
          if (session.profile !== PLAIN) await session.convert(PLAIN, this.#cancelToken);
          sentOn = session;
          if (statement.template.readsLocalFile) this.#context.attempt?.forbidRetry();
          const result = await session.execute(statement, this.#cancelToken);
          if (statement.template.kind === 'opaque') this.#assertCommitted(session);
          inFlight.decide(true);
          this.#runtime.reporter.succeeded(statement, session, result);
          return result;
        } catch (error) {
          // A retry would find the stream used up, and load nothing.
          const canRetry = !(sentOn && statement.template.readsLocalFile);
          delayMs = this.#delayOrThrow(error, sentOn, inFlight, canRetry);
        } finally {
          const cleaning = session && source.giveBack(session, delayMs !== undefined);
          if (cleaning) await cleaning;
        }
        await this.#runtime.gate.pause(delayMs, this.#statement.signal);
      }
    } finally {
      this.#stopListening?.();
      inFlight.end();
    }
  }

  async *stream(chunkSize: number): AsyncGenerator<QueryResult<unknown>> {
    const source = this.#source;
    const inFlight = this.#start();
    try {
      for (;;) {
        let session: Session | undefined;
        let stream: RowStream | undefined;
        let delayMs: number | undefined;
        try {
          session = source.tryBorrow(PLAIN) ?? (await this.#borrow());
          await session.convert(PLAIN, this.#cancelToken);
          stream = session.stream(this.#statement, chunkSize, this.#cancelToken);
          // A reader that has gone away never gets to `finally`, and must not hold up shutdown.
          void stream.released.then(() => {
            this.#stopListening?.();
            inFlight.decide(true);
            inFlight.end();
          });
          for (let rows; (rows = await stream.read());) yield { rows };
          this.#runtime.reporter.succeeded(this.#statement, session, stream.rowCount);
          return;
        } catch (error) {
          // Rows that were handed out cannot be taken back.
          delayMs = this.#delayOrThrow(error, stream && session, inFlight, !stream?.rowCount);
        } finally {
          if (stream && delayMs === undefined) inFlight.decide(true);
          if (session && stream) await session.endStream(stream, source.isPinned);
          if (session) await source.giveBack(session, delayMs !== undefined);
        }
        await this.#runtime.gate.pause(delayMs, this.#statement.signal);
      }
    } finally {
      this.#stopListening?.();
      inFlight.end();
    }
  }

  #start(): InFlightWork {
    const { signal, template } = this.#statement;
    signal?.throwIfAborted();
    const inFlight = new InFlightWork(this.#runtime.gate, this.#context, template.mayStore);
    if (signal) {
      const cancelToken = (this.#cancelToken = new CancelToken());
      this.#stopListening = onAbort(signal, (reason) => cancelToken.cancel(reason));
    }
    return inFlight;
  }

  #borrow(): Promise<Session> {
    const isHolder = suspendedTransaction(this.#context, this.#runtime)?.holdsSession ?? false;
    return this.#source.borrow(PLAIN, this.#cancelToken, isHolder);
  }

  #assertCommitted(session: Session): void {
    if (!session.inTransaction || this.#source.isPinned) return;
    throw new OutcomeUnknownError('The statement left a transaction open, which was rolled back');
  }

  #delayOrThrow(
    error: unknown,
    sentOn: Session | undefined,
    inFlight: InFlightWork,
    canRetry: boolean,
  ): number {
    const { events, reporter, settings } = this.#runtime;
    const statement = this.#statement;
    if (sentOn) reporter.failed(statement, sentOn, error);
    if (error instanceof OutcomeUnknownError) {
      events.emit({ type: 'outcome-unknown', commitId: undefined });
    }
    if (sentOn && mayHaveCommitted(statement, error)) inFlight.decide(true);
    else if (canRetry && this.#source.canRetry && !this.#cancelToken?.isCancelled) {
      const budget = (this.#budget ??= Attempt.budgetWithin(this.#context.attempt));
      const delayMs = budget.spend(error, settings.retry);
      if (delayMs !== undefined) {
        const failure = { attempt: budget.failures, delayMs, error: summarizeError(error) };
        events.emit({ type: 'retry', of: 'statement', unitId: undefined, ...failure });
        return delayMs;
      }
    }
    throw reporter.attribute(error, statement);
  }
}

/** A read or write fails as a whole. DDL and procedures can fail after committing a part. */
function mayHaveCommitted({ template }: Statement, error: unknown): boolean {
  if (error instanceof OutcomeUnknownError) return true;
  // Had it been in flight, the connection would have called the outcome unknown.
  if (error instanceof ConnectionError || error instanceof StatementRefusedError) return false;
  if (template.kind === 'implicit-commit') return !(error instanceof ReadOnlyError);
  return template.kind === 'opaque';
}
