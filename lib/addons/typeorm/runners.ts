import type { DataSource } from 'typeorm';
import { currentContext } from '../../transaction/state/context.js';
import type { TransactionScope } from '../../transaction/state/transaction-scope.js';
import type { Transaction } from '../../transaction/state/transaction.js';
import type { TransactionManager } from '../../transaction/transaction-manager.js';
import { type CreateBroadcaster, undoingBroadcasters } from './broadcaster.js';
import type { Runner, RunnerClass } from './internals.js';
import { borrowIn, type RunnerFactory, runnerFactory } from './runner-classes.js';
import type { SubscriberView } from './subscriber-view.js';
import { TransactionEvents } from './transaction-events.js';

/** Makes a data source's query runners. TypeORM asks these whether it is in a transaction. */
export class Runners {
  readonly #dataSource: DataSource;
  readonly #manager: TransactionManager;
  readonly #Plain: RunnerClass;
  readonly #createBroadcaster: CreateBroadcaster;
  readonly #factory: RunnerFactory;
  readonly #views = new WeakMap<Transaction, SubscriberView>();
  /** Those of the callbacks of TypeORM's own transactions. */
  readonly #callbackScopes = new WeakSet<TransactionScope>();

  constructor(dataSource: DataSource, manager: TransactionManager) {
    const sample = dataSource.driver.createQueryRunner('master');
    this.#dataSource = dataSource;
    this.#manager = manager;
    this.#Plain = sample.constructor as RunnerClass;
    this.#createBroadcaster = undoingBroadcasters(sample.broadcaster);
    this.#factory = runnerFactory(dataSource, manager, this.#Plain, this.#createBroadcaster);
  }

  /** The caller's unit of work. In a transaction of TypeORM's own, only its manager takes part. */
  currentUnit(): TransactionScope | undefined {
    const scope = this.#manager.currentScope();
    return scope && this.#callbackScopes.has(scope) ? undefined : scope;
  }

  /** Notes that `scope` is the transaction that TypeORM has begun on `runner`. */
  adopt(scope: TransactionScope, runner: Runner): void {
    this.#callbackScopes.add(scope);
    this.#views.set(scope.transaction, { runner });
  }

  create(mode: string): Runner {
    const scope = this.#manager.currentScope();
    if (scope && !this.#callbackScopes.has(scope)) {
      return this.#factory.joining(mode, scope, this.#viewOf(scope));
    }
    const runner = new this.#Plain(this.#dataSource.driver, mode);
    if (scope) runner.databaseConnection = borrowIn(this.#dataSource, this.#manager, undefined);
    runner.broadcaster = this.#createBroadcaster(
      runner,
      () => runner.databaseConnection?.client.scope,
    );
    return runner;
  }

  /** For the callback of a `transaction()` that runs as the current scope. */
  createForCallback(): Runner {
    const scope = this.#manager.currentScope()!;
    return this.#withManager(this.#factory.nesting(scope, this.#viewOf(scope)));
  }

  #viewOf(scope: TransactionScope): SubscriberView | undefined {
    if (this.#dataSource.subscribers.length === 0) return undefined;
    const context = currentContext();
    let view = this.#views.get(scope.transaction);
    if (view || !scope.isOpen || context.isRefused) return view;
    const runner = this.#withManager(this.#factory.shared(scope));
    this.#views.set(scope.transaction, (view = { runner }));
    view.events = TransactionEvents.start(this.#dataSource, runner, scope, context);
    return view;
  }

  #withManager(runner: Runner): Runner {
    return Object.assign(runner, { manager: this.#dataSource.createEntityManager(runner) });
  }
}
