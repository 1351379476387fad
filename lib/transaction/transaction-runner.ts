import { overrideRetry } from '../config/retry-settings.js';
import type { RetrySettings } from '../config/settings.js';
import type { TransactionOptions } from '../config/transaction-options.js';
import { DatabaseError } from '../errors/database-error.js';
import { restack } from '../errors/stack.js';
import { summarizeError } from '../errors/summary.js';
import { databaseErrorIn } from '../errors/unwrap.js';
import type { UnitOutcome } from '../support/events/events.js';
import type { CommitMarkers } from './ledger/commit-markers.js';
import { Attempt } from './retry/attempt.js';
import type { Runtime } from '../connection/runtime/runtime.js';
import { nextTick, now } from '../support/timing/clock.js';
import { assertFinished } from './assert-finished.js';
import { commit } from './commit.js';
import {
  type Context,
  runInContext,
  sourceOf,
  suspendedTransaction,
  withScope,
} from './state/context.js';
import { Limits } from './limits.js';
import { TransactionScope } from './state/transaction-scope.js';
import { Transaction } from './state/transaction.js';
import { InFlightWork } from './state/in-flight-work.js';

/** What the package's own callers can set beyond `TransactionOptions`. */
export interface RunControls {
  /** Asked after each failure, in place of `options.retry`. Undefined forbids a retry. */
  readonly retryPolicy?: (() => RetrySettings | undefined) | undefined;
  /** `timeoutMs` starts only when this resolves, or at the first statement if that is earlier. */
  readonly clockStart?: Promise<void> | undefined;
}

interface RunnerSetup<Result> extends RunControls {
  readonly runtime: Runtime;
  readonly markers: CommitMarkers;
  readonly unitId: number;
  readonly context: Context;
  readonly options: TransactionOptions;
  readonly work: () => Result | Promise<Result>;
}

/** A unit of work with a transaction of its own: runs, commits, retries, and then calls the hooks. */
export class TransactionRunner<Result> {
  readonly #setup: RunnerSetup<Result>;
  /** The caller's context, taken out of any transaction that it is in. */
  readonly #outside: Context;
  readonly #inFlight: InFlightWork;
  #transaction!: Transaction;
  #attempts = 0;
  #startedAt = 0;

  constructor(setup: RunnerSetup<Result>) {
    const { runtime, context, options } = setup;
    options.signal?.throwIfAborted();
    this.#setup = setup;
    this.#inFlight = new InFlightWork(runtime.gate, context, !options.readOnly);
    this.#outside = withScope(context, runtime, undefined, context.attempt, this.#inFlight);
  }

  interrupt(reason: unknown): void {
    this.#transaction.interrupt(reason);
  }

  async run(): Promise<Result> {
    const { runtime, context, options, unitId, clockStart } = this.#setup;
    const { events, gate } = runtime;
    const timeoutMs = options.timeoutMs ?? runtime.settings.transactions.timeoutMs;
    const budget = Attempt.budgetWithin(context.attempt);
    let failure: { error: unknown } | undefined;
    this.#startedAt = now();
    const unregister = gate.interruptible.add(this);
    if (events.wants('unit-start')) events.emit({ type: 'unit-start', unitId });
    try {
      for (;;) {
        const attempt = new Attempt(context.attempt, budget);
        const transaction = this.#nextTransaction(attempt);
        const scope = TransactionScope.outermost(transaction);
        const limits = new Limits(
          transaction,
          timeoutMs,
          options.signal,
          clockStart,
          context.lender,
        );
        try {
          const result = await this.#runCode(scope, attempt);
          if (transaction.lastStep && scope.shouldKeep()) await transaction.lastStep();
          if (scope.shouldKeep()) await commit(transaction, limits.deadline);
          else await transaction.rollback();
          if (transaction.unknownOutcome) throw transaction.unknownOutcome;
          limits.clear();
          return result;
        } catch (thrown) {
          limits.clear();
          const cause = transaction.root.failure?.cause ?? thrown;
          await transaction.rollback(true);
          await this.#waitOrThrow(attempt, cause, transaction.unknownOutcome ?? thrown);
        } finally {
          attempt.end();
        }
      }
    } catch (error) {
      failure = { error };
      // An error from a statement already has its caller's stack, and one from COMMIT has none.
      throw error instanceof DatabaseError && this.#hasNoCaller(error) ? restack(error) : error;
    } finally {
      budget.end();
      const hooks = this.#conclude(failure);
      if (hooks) await hooks;
      unregister();
      this.#inFlight.end();
    }
  }

  #nextTransaction(attempt: Attempt): Transaction {
    const { runtime, markers, options, unitId } = this.#setup;
    const suspended = suspendedTransaction(this.#outside, runtime);
    if (this.#attempts++ > 0) this.#transaction.forgetCaller();
    const primary = sourceOf(this.#outside, runtime);
    const source = options.replica
      ? runtime.replicaSource(this.#outside.request, primary)
      : primary;
    const setup = { runtime, markers, source, options, unitId, suspended, attempt };
    return (this.#transaction = new Transaction(setup));
  }

  /** Runs the code and hooks until all its statements have ended, or it is interrupted. */
  #runCode(scope: TransactionScope, attempt: Attempt): Promise<Result> {
    const { runtime, work } = this.#setup;
    const { transaction } = scope;
    const { root, cancelToken } = transaction;
    return new Promise((resolve, reject) => {
      cancelToken.throwIfCancelled();
      transaction.onInterrupt = reject;
      void runInContext(withScope(this.#outside, runtime, scope, attempt), async () => {
        try {
          const result = await work();
          assertFinished(result);
          // Knex and TypeORM take some promise steps to send a query, which must not go unseen.
          await new Promise<void>((resume) => nextTick(resume));
          if (transaction.hooks) await transaction.hooks.runBeforeCommit(root);
          const finishing = scope.finish();
          if (finishing) await finishing;
          resolve(result);
        } catch (error) {
          scope.noteThrow();
          reject(error);
        }
      });
    });
  }

  async #waitOrThrow(attempt: Attempt, cause: unknown, error: unknown): Promise<void> {
    const { runtime, options, unitId } = this.#setup;
    const policy = this.#mayRetry(attempt, error) ? this.#retryPolicy() : undefined;
    const delayMs = policy && attempt.budget.spend(cause, policy);
    if (delayMs === undefined) throw error;
    for (const observer of this.#transaction.observers ?? []) {
      await runInContext(this.#outside, () => observer.beforeRetry?.());
    }
    if (!attempt.isRetryable) throw error;
    attempt.supersede();
    const failure = { attempt: attempt.budget.failures, delayMs, error: summarizeError(cause) };
    runtime.events.emit({ type: 'retry', of: 'unit', unitId, ...failure });
    await runtime.gate.pause(delayMs, options.signal);
  }

  #mayRetry(attempt: Attempt, error: unknown): boolean {
    const isInner = suspendedTransaction(this.#outside, this.#setup.runtime) !== undefined;
    const isInDoubt = databaseErrorIn(error)?.kind === 'outcome-unknown';
    return (
      attempt.isRetryable && !isInner && !isInDoubt && !this.#transaction.cancelToken.isCancelled
    );
  }

  #retryPolicy(): RetrySettings | undefined {
    const { runtime, options, retryPolicy } = this.#setup;
    return retryPolicy ? retryPolicy() : overrideRetry(runtime.settings.retry, options.retry);
  }

  #hasNoCaller(error: DatabaseError): boolean {
    const { isCommitting, cancelToken } = this.#transaction;
    return error.sql === undefined && (isCommitting || error === cancelToken.reason);
  }

  /** Announces the outcome. Returns a promise if there are hooks to run. */
  #conclude(failure: { error: unknown } | undefined): Promise<void> | undefined {
    const { runtime, unitId } = this.#setup;
    const { events } = runtime;
    const { unknownOutcome, isRolledBack, hasWritten, hooks } = this.#transaction;
    this.#transaction.forgetCaller();
    const settled: UnitOutcome = isRolledBack ? 'rolled-back' : 'committed';
    const outcome = unknownOutcome ? 'unknown' : settled;
    this.#inFlight.decide(outcome !== 'rolled-back' && (hasWritten || hooks !== undefined));
    // Hooks have effects too, which a retry further out would have again.
    if (hooks && outcome !== 'rolled-back') this.#outside.attempt?.forbidRetry();
    if (unknownOutcome) events.emit({ type: 'outcome-unknown', commitId: unknownOutcome.commitId });
    if (events.wants('unit-end')) {
      const durationMs = now() - this.#startedAt;
      const error = failure && summarizeError(failure.error);
      events.emit({
        type: 'unit-end',
        unitId,
        outcome,
        attempts: this.#attempts,
        durationMs,
        error,
      });
    }
    if (!hooks) return undefined;
    return runInContext(this.#outside, () => hooks.runAfterOutcome(outcome === 'unknown', events));
  }
}
