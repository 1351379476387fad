import { nextTick } from '../../support/timing/clock.js';
import { isPromise } from '../../transaction/run-callback.js';
import {
  LazyContext,
  peekContext,
  scopeOf,
  storedContext,
} from '../../transaction/state/context.js';
import type { TransactionManager } from '../../transaction/transaction-manager.js';
import { ArgumentChanges } from './argument-changes.js';

/** Keeps large arguments from slowing a method with many statements. Later changes prevent a retry. */
const MAX_COMPARISONS = 200_000;

const isObject = (value: unknown): boolean => typeof value === 'object' && value !== null;

/**
 * Makes each retry of a method start with its arguments as they were, or prevents the retry.
 *
 * Other code can hold the same objects, so only changes that are surely the method's are undone.
 * JavaScript runs nothing else during the call itself, or in the promise steps that the answer to
 * one of its statements sets off. A change at any other time could be anyone's.
 */
export function restoringArguments(
  manager: TransactionManager,
  call: () => unknown,
  args: readonly unknown[],
): () => unknown {
  if (!args.some(isObject)) return call;
  const stored = storedContext();
  const caller = peekContext(stored);
  // A method inside another transaction is never retried by itself.
  if (scopeOf(caller, manager.runtime)?.isOpen) return call;

  let last: ArgumentChanges | undefined;
  return () => {
    // A method that is not async can also run again without a retry, once its key is claimed.
    last?.restore();
    const changes = (last = new ArgumentChanges(args));
    const result = call();
    changes.look(true);
    if (!(storedContext() instanceof LazyContext)) follow(manager, changes);
    // Its unit of work starts only when it has returned.
    else if (isPromise(result)) void Promise.resolve().then(() => follow(manager, changes));
    return result;
  };
}

function follow(manager: TransactionManager, changes: ArgumentChanges): void {
  const scope = manager.currentScope();
  if (!scope?.isOutermost || changes.size === 0) return;
  const { transaction } = scope;
  let comparisons = 0;
  (transaction.observers ??= []).push({
    answered() {
      if ((comparisons += 2 * changes.size) > MAX_COMPARISONS) return;
      changes.look(false);
      // From a promise step, this runs when no such step is left, and before any timer or I/O.
      nextTick(() => changes.look(true));
    },
    beforeRetry() {
      if (!changes.restore()) transaction.attempt?.forbidRetry();
    },
  });
}
