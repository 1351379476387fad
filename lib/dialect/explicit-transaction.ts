import type { TransactionOptions } from '../config/transaction-options.js';
import { DatabaseError } from '../errors/database-error.js';
import { restack } from '../errors/stack.js';
import type { SessionSource } from '../connection/mysql/session-source.js';
import { commit } from '../transaction/commit.js';
import {
  type Context,
  currentContext,
  suspendedTransaction,
} from '../transaction/state/context.js';
import { Limits } from '../transaction/limits.js';
import { TransactionScope } from '../transaction/state/transaction-scope.js';
import type { TransactionManager } from '../transaction/transaction-manager.js';
import { Transaction } from '../transaction/state/transaction.js';
import { InFlightWork } from '../transaction/state/in-flight-work.js';

/** What `db.transaction()` and `db.startTransaction()` begin. Kysely drives it, so it is never retried. */
export interface ExplicitTransaction {
  readonly scope: TransactionScope;
  commit(): Promise<void>;
  /** Rejects only to say that the outcome is unknown, as Kysely would hide the first cause. */
  rollback(cause?: unknown): Promise<void>;
}

/** A rollback must not cut into a commit, whose caller would then be told that nothing happened. */
function endingOnce(transaction: ExplicitTransaction): ExplicitTransaction {
  let committing: Promise<void> | undefined;
  return {
    scope: transaction.scope,
    commit: () => (committing ??= transaction.commit()),
    rollback: (cause) =>
      committing
        ? committing.catch(() => transaction.rollback(cause))
        : transaction.rollback(cause),
  };
}

/** Inside a unit of work it joins, like `Propagation.Required`. */
export function joinExplicitly(
  outer: TransactionScope,
  options: TransactionOptions,
): ExplicitTransaction {
  const scope = outer.enterClosable(options);
  return endingOnce({
    scope,
    commit: async () => {
      await scope.finish();
      scope.assertUsable();
      await scope.succeed();
    },
    rollback: (cause = new Error('db.transaction() rolled back.')) =>
      scope.fail(cause, currentContext().attempt),
  });
}

export function beginExplicitly(
  { runtime, markers }: TransactionManager,
  source: SessionSource,
  context: Context,
  options: TransactionOptions & { timeoutMs: number; withSnapshot: boolean },
): ExplicitTransaction {
  const inFlight = new InFlightWork(runtime.gate, context, !options.readOnly);
  const suspended = suspendedTransaction(context, runtime);
  const { attempt } = context;
  const setup = { runtime, markers, source, options, unitId: undefined, suspended, attempt };
  const transaction = new Transaction(setup);
  const { root, cancelToken } = transaction;
  const scope = TransactionScope.outermost(transaction);
  const limits = new Limits(transaction, options.timeoutMs, undefined, undefined, context.lender);
  const unregister = runtime.gate.interruptible.add(transaction);

  const end = (): void => {
    const { unknownOutcome, hasWritten } = transaction;
    if (!inFlight.isRunning) return;
    limits.clear();
    unregister();
    inFlight.decide(unknownOutcome !== undefined || (hasWritten && !transaction.isRolledBack));
    inFlight.end();
    transaction.forgetCaller();
    if (unknownOutcome)
      runtime.events.emit({ type: 'outcome-unknown', commitId: unknownOutcome.commitId });
  };
  const rollback = async (): Promise<void> => {
    await transaction.rollback();
    end();
    if (transaction.unknownOutcome) throw transaction.unknownOutcome;
  };
  // A transaction that its owner has forgotten must not hold up shutdown after its timeout.
  transaction.onInterrupt = () => void transaction.rollback().then(end);

  return endingOnce({
    scope,
    rollback,
    commit: async () => {
      try {
        await scope.finish();
        cancelToken.throwIfCancelled();
        root.assertCommittable();
        await commit(transaction, limits.deadline);
        end();
      } catch (error) {
        await rollback();
        throw error instanceof DatabaseError && error.sql === undefined ? restack(error) : error;
      }
    },
  });
}
