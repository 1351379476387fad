import type { EventBus } from '../../support/events/event-bus.js';
import type { SavepointLevel } from './savepoint-level.js';

export type HookKind = 'beforeCommit' | 'afterCommit' | 'afterRollback' | 'afterUnknownOutcome';

/** Lets a query layer follow one transaction. Unlike a hook, it hears of every attempt. */
export interface TransactionObserver {
  /** The server has answered one of its statements, and the caller is about to go on. */
  answered?(): void;
  rollingBack?(): void;
  /** The transaction, or one of its savepoints. */
  rolledBack?(): void;
  /** It is awaited, must not throw, and may still forbid the retry. */
  beforeRetry?(): unknown;
}

type Level = Pick<SavepointLevel, 'isRolledBack'>;

/** The hooks of one attempt, in the order they were added. Each follows its own level's fate. */
export class Hooks {
  readonly #hooks: { kind: HookKind; level: Level; run: () => unknown }[] = [];

  get count(): number {
    return this.#hooks.length;
  }

  /** The app rolled back to a savepoint of its own, which it set when there were `count` hooks. */
  rollBackTo(count: number): void {
    for (const hook of this.#hooks.slice(count)) hook.level = { isRolledBack: true };
  }

  /** Forgets all but the first `count`. */
  truncate(count: number): void {
    this.#hooks.length = count;
  }

  add(kind: HookKind, level: SavepointLevel, run: () => unknown): void {
    this.#hooks.push({ kind, level, run });
  }

  /** Hooks added meanwhile run too. A failure is the transaction's. */
  async runBeforeCommit(root: SavepointLevel): Promise<void> {
    for (const { kind, level, run } of this.#hooks) {
      if (root.failure || root.rollbackRequestedBy) return;
      if (kind === 'beforeCommit' && !level.isRolledBack) await run();
    }
  }

  /** The outcome is final, so a failure is reported and changes nothing. */
  async runAfterOutcome(isUnknown: boolean, events: EventBus): Promise<void> {
    for (const { kind, level, run } of this.#hooks) {
      const known = level.isRolledBack ? 'afterRollback' : 'afterCommit';
      if (kind !== (isUnknown ? 'afterUnknownOutcome' : known)) continue;
      try {
        await run();
      } catch (error) {
        events.emit({ type: 'background-error', task: kind, error });
      }
    }
  }
}
