import type { DataSource, EntityManager } from 'typeorm';
import { Propagation } from '../../config/transaction-options.js';
import { PropagationError, TransactionAbortedError } from '../../errors/transaction-errors.js';
import { runCallback } from '../../transaction/run-callback.js';
import {
  type Context,
  currentContext,
  runInContext,
  scopeOf,
  suspendedTransaction,
  withScope,
} from '../../transaction/state/context.js';
import { Hooks } from '../../transaction/state/hooks.js';
import { InFlightWork } from '../../transaction/state/in-flight-work.js';
import type { TransactionScope } from '../../transaction/state/transaction-scope.js';
import type { TransactionManager } from '../../transaction/transaction-manager.js';
import { hasTypeOrmTransactional, isolationLevelOf, type Runner } from './internals.js';
import type { Runners } from './runners.js';

export type Callback = (manager: EntityManager) => unknown;

/** TypeORM's own `transaction`, with its isolation level already given. */
type Begin = (callback: Callback) => Promise<unknown>;

const halfMoved = (what: string): PropagationError =>
  new PropagationError(
    `${what} while the data source is registered with typeorm-transactional, because one of the ` +
      "two would run in the wrong transaction. Give both methods this package's @Transactional.",
  );

/** Runs `dataSource.transaction` and the `transaction` of a manager that has no runner. */
export class Transactions {
  constructor(
    private readonly dataSource: DataSource,
    private readonly manager: TransactionManager,
    private readonly runners: Runners,
  ) {}

  async run(level: string | undefined, callback: Callback, begin: Begin): Promise<unknown> {
    if (!this.runners.currentUnit()) return this.#runOwn(callback, begin);
    // typeorm-transactional sends REQUIRED and REQUIRES_NEW alike, and fires its hooks on return.
    if (hasTypeOrmTransactional(this.dataSource)) {
      throw halfMoved("TypeORM's transaction cannot start inside a unit of work");
    }
    const isolationLevel = isolationLevelOf({ isolationLevel: level });
    return this.manager.run(() => callback(this.runners.createForCallback().manager), {
      propagation: Propagation.Nested,
      isolationLevel,
    });
  }

  /** TypeORM runs the transaction as it always does. Other query layers and hooks join it. */
  async #runOwn(callback: Callback, begin: Begin): Promise<unknown> {
    const { runtime } = this.manager;
    const caller = currentContext();
    // Shutdown also has to wait for the hooks, which run when the connection is back in the pool.
    const inFlight = new InFlightWork(runtime.gate, caller, false);
    const unregister = runtime.gate.interruptible.add({ interrupt: () => {} });
    const outside = withScope(caller, runtime, undefined, caller.attempt, inFlight);
    const hooks = new Hooks();
    let scope: TransactionScope | undefined;
    try {
      return await runInContext(outside, () =>
        begin((manager) => {
          const runner = manager.queryRunner as Runner;
          scope = runner.databaseConnection!.client.scope!;
          scope.transaction.hooks = hooks;
          this.runners.adopt(scope, runner);
          if (hasTypeOrmTransactional(this.dataSource)) refuseWhileSuspended(runner, scope);
          return runInScope(outside, scope, hooks, () => callback(manager));
        }),
      );
    } finally {
      if (hooks.count > 0) {
        const { unknownOutcome, isRolledBack } = scope!.transaction;
        if (!isRolledBack) caller.attempt?.forbidRetry();
        const isUnknown = unknownOutcome !== undefined;
        await runInContext(outside, () => hooks.runAfterOutcome(isUnknown, runtime.events));
      }
      unregister();
      inFlight.end();
    }
  }
}

function runInScope(
  outside: Context,
  scope: TransactionScope,
  hooks: Hooks,
  work: () => unknown,
): Promise<unknown> {
  const { runtime, root } = scope.transaction;
  return runCallback(withScope(outside, runtime, scope), async () => {
    const result = await work();
    await hooks.runBeforeCommit(root);
    // Only an error makes TypeORM roll back.
    if (root.rollbackRequestedBy) throw new TransactionAbortedError('setRollbackOnly was called');
    return result;
  });
}

/** typeorm-transactional keeps the repositories on `runner` in a method that asked to leave it. */
function refuseWhileSuspended(runner: Runner, { transaction }: TransactionScope): void {
  const connect = runner.connect.bind(runner);
  runner.connect = async () => {
    const { runtime } = transaction;
    const context = currentContext();
    const hasLeft = scopeOf(context, runtime)?.transaction !== transaction;
    if (hasLeft && suspendedTransaction(context, runtime) === transaction) {
      throw halfMoved("RequiresNew and NotSupported cannot leave TypeORM's transaction");
    }
    return connect();
  };
}
