import { checkTransactionOptions, type TransactionOptions } from '../config/transaction-options.js';
import { Runtime } from '../connection/runtime/runtime.js';
import { DatabaseConfigError } from '../errors/input-errors.js';
import { PropagationError } from '../errors/transaction-errors.js';
import { commitIdFromText } from './ledger/commit-id.js';
import { currentContext } from './state/context.js';
import type { HookKind } from './state/hooks.js';
import type { TransactionScope } from './state/transaction-scope.js';
import type { TransactionManager } from './transaction-manager.js';

const NO_OPTIONS: TransactionOptions = {};

const managers = new WeakMap<UnitOfWork, TransactionManager>();

/** Undefined for a test's stand-in, of which only the public API may be used. */
export function managerOf(uow: UnitOfWork): TransactionManager | undefined {
  return managers.get(uow);
}

/** False for the `Database` of another name, whose queries would not join `uow`'s transactions. */
export function governs(uow: UnitOfWork, db: { getExecutor?(): object }): boolean {
  const manager = managerOf(uow);
  const runtime = (db.getExecutor?.() as { runtime?: unknown } | undefined)?.runtime;
  return !manager || !(runtime instanceof Runtime) || runtime === manager.runtime;
}

/** Runs code in a transaction that follows it through every `await`. Inject it, or use `@Transactional`. */
export class UnitOfWork {
  readonly #manager: TransactionManager;

  /** @internal */
  constructor(manager: TransactionManager) {
    this.#manager = manager;
    managers.set(this, manager);
  }

  /** Whether the calling code is inside a unit of work that has not ended. */
  get isActive(): boolean {
    return this.#manager.currentScope()?.isOpen ?? false;
  }

  /**
   * Commits all that `work` writes, or none of it. After a transient fault `work` runs again from
   * its first line, so effects outside the database belong in `afterCommit`.
   *
   * @example
   * await uow.run(() => accounts.close(id), { isolationLevel: 'serializable' });
   */
  run<Result>(work: () => Result | Promise<Result>, options?: TransactionOptions): Promise<Result> {
    try {
      assertFunction(work, 'run');
      checkTransactionOptions(options);
      return this.#manager.run(work, options ?? NO_OPTIONS);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Runs `hook` inside the transaction, just before COMMIT. If it throws, the transaction rolls back. */
  beforeCommit(hook: () => unknown): void {
    assertFunction(hook, 'beforeCommit');
    // Hooks run as the outermost code, whose setRollbackOnly would spare the owner its error.
    const asParticipant = (): Promise<void> =>
      this.run(async () => {
        await hook();
      });
    this.#addHook('beforeCommit', this.#scope('beforeCommit').isOutermost ? hook : asParticipant);
  }

  /**
   * Runs `hook` once, outside the transaction, after the commit. Its failure is only logged.
   *
   * @example
   * uow.afterCommit(() => mailer.sendReceipt(order));
   */
  afterCommit(hook: () => unknown): void {
    this.#addHook('afterCommit', hook);
  }

  /** Runs `hook` once, outside the transaction, if the work is finally rolled back. */
  afterRollback(hook: () => unknown): void {
    this.#addHook('afterRollback', hook);
  }

  /** Runs `hook` once, in place of the other two, if the transaction ends in `OutcomeUnknownError`. */
  afterUnknownOutcome(hook: () => unknown): void {
    this.#addHook('afterUnknownOutcome', hook);
  }

  /**
   * Keeps every transaction and request around the caller from running again. Call it before something
   * that can be neither retried nor moved to `afterCommit`, such as reading an upload.
   */
  preventRetry(): void {
    currentContext().attempt?.forbidRetry();
  }

  /**
   * Has the transaction roll back at its end. The unit of work that asked returns normally; if it
   * had only joined another, that one rejects with `TransactionAbortedError`.
   */
  setRollbackOnly(): void {
    this.#scope('setRollbackOnly').requestRollback(currentContext().attempt);
  }

  /**
   * What became of the commit that an `OutcomeUnknownError` names. The answer is final. If it still
   * cannot be had, this rejects with `OutcomeUnknownError` again.
   */
  async commitOutcome(commitId: string): Promise<'committed' | 'rolled-back'> {
    const committed = await this.#manager.markers.resolve(commitIdFromText(commitId));
    return committed ? 'committed' : 'rolled-back';
  }

  #addHook(kind: HookKind, hook: () => unknown): void {
    assertFunction(hook, kind);
    this.#scope(kind).addHook(kind, hook, currentContext().attempt);
  }

  #scope(method: string): TransactionScope {
    const scope = this.#manager.currentScope();
    if (scope) return scope;
    throw new PropagationError(`${method} was called outside a unit of work; see isActive.`);
  }
}

function assertFunction(value: unknown, method: string): void {
  if (typeof value === 'function') return;
  throw new DatabaseConfigError([
    `${method} takes a function, such as () => work(), to call later`,
  ]);
}
