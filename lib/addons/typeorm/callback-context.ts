import type { DataSource, QueryRunner } from 'typeorm';
import { TransactionAbortedError } from '../../errors/transaction-errors.js';
import { runCallback } from '../../transaction/run-callback.js';
import {
  type Context,
  LazyContext,
  runInContext,
  withScope,
} from '../../transaction/state/context.js';
import type { TransactionScope } from '../../transaction/state/transaction-scope.js';
import {
  halfMoved,
  hasTypeOrmTransactional,
  runnerOfTypeOrmTransactional,
} from './typeorm-transactional.js';

/** Decides, at each use, whether code that began in a `dataSource.transaction` is still part of it. */
export class CallbackContext extends LazyContext {
  readonly #inside: Context;
  #state: 'running' | 'returned' | 'threw' = 'running';
  #isOfTypeOrmTransactional = false;

  constructor(
    private readonly dataSource: DataSource,
    private readonly runner: QueryRunner,
    private readonly scope: TransactionScope,
    private readonly outside: Context,
  ) {
    super();
    this.#inside = withScope(outside, scope.transaction.runtime, scope);
  }

  /** Runs the callback, and then the `beforeCommit` hooks. */
  async run(callback: () => unknown): Promise<unknown> {
    const { root, hooks } = this.scope.transaction;
    try {
      const running = runCallback(this, callback);
      this.#isOfTypeOrmTransactional = this.#isCurrentInTypeOrmTransactional();
      const result: unknown = await running;
      this.#state = 'returned';
      await runInContext(this.#inside, () => hooks?.runBeforeCommit(root));
      // Only an error makes TypeORM roll back.
      if (root.rollbackRequestedBy) throw new TransactionAbortedError('setRollbackOnly was called');
      return result;
    } catch (error) {
      this.#state = 'threw';
      throw error;
    }
  }

  use(): Context {
    return this.#hasLeft() ? this.outside : this.#inside;
  }

  peek(): Context {
    return this.use();
  }

  /** A plain callback looks the same as a transaction whose first step is a NOT_SUPPORTED method. */
  postpone(): Promise<never> | undefined {
    if (this.#state !== 'running' || this.#isOfTypeOrmTransactional) return undefined;
    if (!hasTypeOrmTransactional(this.dataSource)) return undefined;
    if (this.#isCurrentInTypeOrmTransactional()) return undefined;
    return Promise.reject(
      halfMoved('A unit of work cannot start in dataSource.transaction or a NOT_SUPPORTED method'),
    );
  }

  #hasLeft(): boolean {
    // Late work stays in a failed transaction, which refuses it. It may be the other half of a write.
    if (this.#state === 'threw' || this.scope.transaction.isRolledBack) return false;
    if (this.#state === 'returned') return true;
    return this.#isOfTypeOrmTransactional && !this.#isCurrentInTypeOrmTransactional();
  }

  #isCurrentInTypeOrmTransactional(): boolean {
    const { dataSource, runner } = this;
    return (
      hasTypeOrmTransactional(dataSource) && runnerOfTypeOrmTransactional(dataSource) === runner
    );
  }
}
