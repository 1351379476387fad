import type { DataSource } from 'typeorm';
import { runInContext, currentContext, withScope } from '../../transaction/state/context.js';
import type { TransactionScope } from '../../transaction/state/transaction-scope.js';
import type { TransactionManager } from '../../transaction/transaction-manager.js';
import type { CallbackConnection } from '../mysql2/callback-api.js';
import { type CreateBroadcaster, withoutTransactionEvents } from './broadcaster.js';
import { poolOf, type Runner, type RunnerClass } from './internals.js';
import { shareData, type SubscriberView } from './subscriber-view.js';

type Level = Parameters<Runner['startTransaction']>[0];

export interface RunnerFactory {
  /** For one operation in a unit of work, or for the app's own use there. */
  joining(mode: string, scope: TransactionScope, view: SubscriberView | undefined): Runner;
  /** For a callback in a unit of work. A transaction on it is a savepoint, as in TypeORM's own. */
  nesting(scope: TransactionScope, view: SubscriberView | undefined): Runner;
  /** For subscribers, until the transaction that `scope` is in has ended. */
  shared(scope: TransactionScope): Runner;
}

/** A connection that stands for `scope`, or for none. Undefined while TypeORM has no pool. */
export function borrowIn(
  dataSource: DataSource,
  { runtime }: TransactionManager,
  scope: TransactionScope | undefined,
): CallbackConnection | undefined {
  const context = withScope(currentContext(), runtime, scope);
  return runInContext(context, () => poolOf(dataSource)?.borrow());
}

/** Subclasses of the driver's own runner, which know that they are in a transaction. */
export function runnerFactory(
  dataSource: DataSource,
  manager: TransactionManager,
  Base: RunnerClass,
  createBroadcaster: CreateBroadcaster,
): RunnerFactory {
  class NestingRunner extends Base {
    readonly #view: SubscriberView | undefined;

    /** To be made in the context of `scope`. */
    constructor(mode: string, scope: TransactionScope, view: SubscriberView | undefined) {
      super(dataSource.driver, mode);
      this.#view = view;
      this.isTransactionActive = true;
      this.transactionDepth = 1;
      this.databaseConnection = poolOf(dataSource)?.borrow();
      this.broadcaster = createBroadcaster(
        view?.runner ?? this,
        () => this.databaseConnection?.client.scope ?? scope,
        view,
      );
      if (view) shareData(this, view);
    }

    override connect(): Promise<unknown> {
      return this.#view?.events?.starting?.then(() => super.connect()) ?? super.connect();
    }
  }

  /** Its own transaction joins: a savepoint would undo what other code has written meanwhile. */
  class JoiningRunner extends NestingRunner {
    #hasStarted = false;

    override startTransaction(level?: Level): Promise<void> {
      if (!this.#hasStarted) {
        this.#hasStarted = true;
        this.transactionDepth = 0;
        this.broadcaster = withoutTransactionEvents(this.broadcaster);
      }
      // An empty level keeps the data source's default from contradicting the unit of work's.
      return super.startTransaction(level ?? ('' as Level));
    }

    // Code that saw `isTransactionActive` may end a transaction that it never started.

    override async commitTransaction(): Promise<void> {
      if (!this.#hasStarted) await this.startTransaction();
      await super.commitTransaction();
    }

    override async rollbackTransaction(): Promise<void> {
      if (!this.#hasStarted) await this.startTransaction();
      await super.rollbackTransaction();
    }
  }

  /** Its statements belong to the method that caused the event, and to its savepoint. */
  class SharedRunner extends Base {
    readonly #first: TransactionScope;
    readonly #connections = new WeakMap<TransactionScope, CallbackConnection | undefined>();
    /** It has begun a transaction of its own, as `save` does in `afterTransactionCommit`. */
    #isReused = false;

    constructor(first: TransactionScope) {
      super(dataSource.driver, 'master');
      this.#first = first;
      this.isTransactionActive = true;
      this.transactionDepth = 1;
      this.broadcaster = createBroadcaster(
        this,
        () => this.#scope() ?? this.databaseConnection?.client.scope,
      );
    }

    override async connect(): Promise<unknown> {
      const scope = this.#scope();
      if (!scope) return super.connect();
      if (!this.#connections.has(scope)) {
        this.#connections.set(scope, borrowIn(dataSource, manager, scope));
      }
      return this.#connections.get(scope) ?? super.connect();
    }

    override startTransaction(level?: Level): Promise<void> {
      this.#isReused ||= !this.isTransactionActive;
      return super.startTransaction(level);
    }

    /** Undefined after the transaction, unless this is late work from inside it. */
    #scope(): TransactionScope | undefined {
      const { transaction } = this.#first;
      const current = manager.currentScope();
      if (current?.transaction === transaction) return current;
      return this.isTransactionActive && !this.#isReused ? this.#first : undefined;
    }
  }

  return {
    joining: (mode, scope, view) => new JoiningRunner(mode, scope, view),
    nesting: (scope, view) => new NestingRunner('master', scope, view),
    shared: (scope) => new SharedRunner(scope),
  };
}
