import type { DataSource, EntityManager } from 'typeorm';
import { Propagation } from '../../config/transaction-options.js';
import { currentContext, runInContext, withScope } from '../../transaction/state/context.js';
import { Hooks } from '../../transaction/state/hooks.js';
import { InFlightWork } from '../../transaction/state/in-flight-work.js';
import type { TransactionScope } from '../../transaction/state/transaction-scope.js';
import type { TransactionManager } from '../../transaction/transaction-manager.js';
import { CallbackContext } from './callback-context.js';
import { isolationLevelOf, type Runner } from './internals.js';
import type { Runners } from './runners.js';
import {
  halfMoved,
  hasTypeOrmTransactional,
  refuseWhileSuspended,
} from './typeorm-transactional.js';

export type Callback = (manager: EntityManager) => unknown;

/** TypeORM's own `transaction`, with its isolation level already given. */
type Begin = (callback: Callback) => Promise<unknown>;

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
          const context = new CallbackContext(this.dataSource, runner, scope, outside);
          return context.run(() => callback(manager));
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
