import { Propagation, type TransactionOptions } from '../config/transaction-options.js';
import { transactionNotStarted } from './refusals.js';
import { PropagationError } from '../errors/transaction-errors.js';
import { CommitMarkers } from './ledger/commit-markers.js';
import { IdempotencyKeys } from './ledger/idempotency-keys.js';
import type { Runtime } from '../connection/runtime/runtime.js';
import { assertFinished } from './assert-finished.js';
import { runCallback } from './run-callback.js';
import {
  type Context,
  currentContext,
  LazyContext,
  scopeOf,
  storedContext,
  withScope,
} from './state/context.js';
import { Limits } from './limits.js';
import { type RunControls, TransactionRunner } from './transaction-runner.js';
import type { TransactionScope } from './state/transaction-scope.js';

type Work<Result> = () => Result | Promise<Result>;

const LEAVES_TRANSACTION = new Set<Propagation>([
  Propagation.RequiresNew,
  Propagation.NotSupported,
  Propagation.Never,
]);

/** Decides, by its propagation, which transaction a unit of work runs in. */
export class TransactionManager {
  readonly runtime: Runtime;
  readonly markers: CommitMarkers;
  /** Set by a query layer that writes into the app's objects. Its result runs in place of `call`. */
  wrapMethodCall: ((call: () => unknown, args: readonly unknown[]) => () => unknown) | undefined;
  readonly #keys: IdempotencyKeys;
  #lastUnitId = 0;

  constructor(runtime: Runtime) {
    this.runtime = runtime;
    this.markers = new CommitMarkers(runtime);
    this.#keys = new IdempotencyKeys(runtime);
  }

  /** The caller's unit of work. It may have ended. */
  currentScope(): TransactionScope | undefined {
    return scopeOf(currentContext(), this.runtime);
  }

  /** The options must have been checked. It may throw instead of rejecting. */
  run<Result>(
    code: Work<Result>,
    options: TransactionOptions,
    retryPolicy?: RunControls['retryPolicy'],
    clockStart?: RunControls['clockStart'],
  ): Promise<Result> {
    const { runtime, markers } = this;
    const stored = storedContext();
    const postponed =
      stored instanceof LazyContext &&
      stored.postpone(async () => this.run(code, options, retryPolicy, clockStart));
    if (postponed) return postponed;
    const context = currentContext();
    if (context.isRefused) throw transactionNotStarted();
    const scope = scopeOf(context, runtime);
    const { propagation = Propagation.Required } = options;
    if (scope && !LEAVES_TRANSACTION.has(propagation)) scope.assertOpen();
    const work = options.idempotencyKey === undefined ? code : this.#keys.guard(code, options);
    if (propagation === Propagation.Never && scope?.isOpen) {
      throw new PropagationError('Propagation.Never was called inside a unit of work.');
    }
    if (propagation === Propagation.NotSupported || propagation === Propagation.Never) {
      return this.#runWithout(work, context);
    }
    if (scope && propagation !== Propagation.RequiresNew) {
      return this.#join(scope, work, options, context, clockStart);
    }
    if (propagation === Propagation.Supports) return this.#runWithout(work, context);
    if (propagation === Propagation.Mandatory) {
      throw new PropagationError('Propagation.Mandatory was called outside a unit of work.');
    }
    const unitId = ++this.#lastUnitId;
    return new TransactionRunner({
      runtime,
      markers,
      unitId,
      context,
      options,
      work,
      retryPolicy,
      clockStart,
    }).run();
  }

  async #runWithout<Result>(work: Work<Result>, context: Context): Promise<Result> {
    return await runCallback(withScope(context, this.runtime, undefined), work);
  }

  async #join<Result>(
    outer: TransactionScope,
    work: Work<Result>,
    options: TransactionOptions,
    context: Context,
    clockStart: RunControls['clockStart'],
  ): Promise<Result> {
    options.signal?.throwIfAborted();
    const { transaction } = outer;
    const scope = outer.enter(options, options.propagation === Propagation.Nested);
    const limits = new Limits(
      transaction,
      options.timeoutMs ?? 0,
      options.signal,
      clockStart,
      context.lender,
    );
    transaction.innerUnits.count(1);
    try {
      const result = await runCallback(withScope(context, this.runtime, scope), work);
      assertFinished(result);
      const ending = scope.succeed();
      if (ending) await ending;
      return result;
    } catch (error) {
      await scope.fail(error, context.attempt);
      throw error;
    } finally {
      limits.clear();
      transaction.innerUnits.count(-1);
    }
  }
}
