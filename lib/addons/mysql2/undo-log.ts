import type { TransactionObserver } from '../../transaction/state/hooks.js';
import type { SavepointLevel } from '../../transaction/state/savepoint-level.js';
import type { Transaction } from '../../transaction/state/transaction.js';

interface Step {
  readonly level: SavepointLevel;
  /** Cleared once it has run. */
  undo: (() => void) | undefined;
}

const logs = new WeakMap<Transaction, UndoLog>();

/** What a rollback has to undo in the app's objects. The latest change is undone first. */
export class UndoLog implements TransactionObserver {
  readonly #transaction: Transaction;
  readonly #steps: Step[] = [];

  private constructor(transaction: Transaction) {
    this.#transaction = transaction;
    (transaction.observers ??= []).push(this);
    logs.set(transaction, this);
  }

  static of(transaction: Transaction): UndoLog {
    return logs.get(transaction) ?? new UndoLog(transaction);
  }

  get count(): number {
    return this.#steps.length;
  }

  add(level: SavepointLevel, undo: () => void): void {
    this.#steps.push({ level, undo });
  }

  /** The layer rolled back to a savepoint of its own, which it set when there were `count` steps. */
  rollBackTo(count: number): void {
    for (const { undo } of this.#steps.splice(count).reverse()) undo?.();
  }

  rolledBack(): void {
    // The rows may exist, and their keys are the app's way to find out.
    if (this.#transaction.unknownOutcome) return;
    for (const step of this.#steps.toReversed()) {
      if (!step.level.isRolledBack) continue;
      step.undo?.();
      step.undo = undefined;
    }
  }
}
