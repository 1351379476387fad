import type { DataSource, EntitySubscriberInterface } from 'typeorm';
import { type Context, runInContext, withScope } from '../../transaction/state/context.js';
import { Hooks, type TransactionObserver } from '../../transaction/state/hooks.js';
import type { TransactionScope } from '../../transaction/state/transaction-scope.js';
import type { Transaction } from '../../transaction/state/transaction.js';
import type { Runner } from './internals.js';

type TransactionEvent = `${'Before' | 'After'}Transaction${'Start' | 'Commit' | 'Rollback'}`;

const hearsTransactions = (subscriber: EntitySubscriberInterface): boolean =>
  'beforeTransactionStart' in subscriber ||
  'afterTransactionStart' in subscriber ||
  'beforeTransactionCommit' in subscriber ||
  'afterTransactionCommit' in subscriber ||
  'beforeTransactionRollback' in subscriber ||
  'afterTransactionRollback' in subscriber;

/** Tells TypeORM's subscribers of one attempt of a unit of work, as TypeORM would of its own. */
export class TransactionEvents implements TransactionObserver {
  /** Set until the subscribers have dealt with the start. Other statements wait for that. */
  starting: Promise<void> | undefined;
  readonly #runner: Runner;
  readonly #transaction: Transaction;
  /** There, a subscriber's repositories neither join nor wait for `starting`. */
  readonly #outside: Context;
  #beforeRollback: Promise<void> | undefined;
  #ending: Promise<void> | undefined;

  private constructor(runner: Runner, transaction: Transaction, context: Context) {
    this.#runner = runner;
    this.#transaction = transaction;
    this.#outside = withScope(context, transaction.runtime, undefined);
  }

  /** Announces the start, unless nobody listens. */
  static start(
    { subscribers }: DataSource,
    runner: Runner,
    { transaction }: TransactionScope,
    context: Context,
  ): TransactionEvents | undefined {
    if (!subscribers.some(hearsTransactions)) return undefined;
    const events = new TransactionEvents(runner, transaction, context);
    events.#follow();
    return events;
  }

  rollingBack(): void {
    this.#beforeRollback = this.#broadcastOutside('BeforeTransactionRollback').catch(this.#report);
  }

  beforeRetry(): Promise<void> {
    return this.#end().catch(this.#report);
  }

  #follow(): void {
    const transaction = this.#transaction;
    const { root } = transaction;
    const hooks = (transaction.hooks ??= new Hooks());
    const beforeCommit = async (): Promise<void> => {
      await this.starting;
      await this.#runner.broadcaster.broadcast('BeforeTransactionCommit');
    };
    // Added again, it comes after the app's own hooks, whose writes subscribers must not miss.
    hooks.add('beforeCommit', root, () => hooks.add('beforeCommit', root, beforeCommit));
    hooks.add('afterCommit', root, () => this.#end());
    hooks.add('afterRollback', root, () => this.#end());
    (transaction.observers ??= []).push(this);
    this.starting = this.#announceStart();
    this.starting.catch((error: unknown) => root.markForRollback(error, 'a subscriber threw'));
  }

  async #announceStart(): Promise<void> {
    await this.#broadcastOutside('BeforeTransactionStart');
    await this.#broadcastOutside('AfterTransactionStart');
    this.starting = undefined;
  }

  #end(): Promise<void> {
    return (this.#ending ??= this.#announceEnd());
  }

  async #announceEnd(): Promise<void> {
    const event = this.#transaction.isRolledBack
      ? 'AfterTransactionRollback'
      : 'AfterTransactionCommit';
    const runner = this.#runner;
    await this.#beforeRollback;
    runner.isTransactionActive = false;
    runner.transactionDepth = 0;
    try {
      await runner.broadcaster.broadcast(event);
    } finally {
      await runner.release();
    }
  }

  #broadcastOutside(event: TransactionEvent): Promise<void> {
    return runInContext(this.#outside, () => this.#runner.broadcaster.broadcast(event));
  }

  readonly #report = (error: unknown): void => {
    this.#transaction.runtime.events.emit({ type: 'background-error', task: 'listener', error });
  };
}
