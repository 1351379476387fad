import { PropagationError } from '../errors/transaction-errors.js';
import { setImmediate } from '../support/timing/clock.js';
import { isPromise } from './run-callback.js';
import {
  type Context,
  currentContext,
  EMPTY_CONTEXT,
  LazyContext,
  peekContext,
  runInContext,
  storedContext,
} from './state/context.js';
import type { TransactionScope } from './state/transaction-scope.js';

/** One call of a method, and the unit of work that its class asks for. */
export interface MethodCall {
  invoke(): unknown;
  /** Runs `work` in the unit of work. It rejects, and never throws. */
  run(work: () => unknown): Promise<unknown>;
  /** A key is claimed before the work runs, and only for a method that returns a promise. */
  hasKey(): boolean;
  /** Throws if a result that is no promise cannot be handed back. */
  checkValue(value: unknown, caller: Context): void;
}

const REFUSED: Context = { ...EMPTY_CONTEXT, isRefused: true };

const ignore = (): void => {};

/**
 * A call of a method that is not `async`. The method runs at once. Its unit of work starts when it
 * is first used, or when the method returns a promise, so a plain helper never has one.
 */
export class SynchronousCall extends LazyContext {
  readonly #method: MethodCall;
  readonly #caller: Context | SynchronousCall;
  #state: 'running' | 'promised' | 'returned' | 'threw' = 'running';
  /** What the method returned or threw. */
  #result: unknown;
  #unit: Promise<unknown> | undefined;
  /** The context within the unit of work, or one that refuses statements. */
  #inside: Context | undefined;
  #scope: TransactionScope | undefined;
  /** Set if the unit of work started before the method had ended. */
  #onEnded: (() => void) | undefined;
  /** Units of work that the method has called. They join only if it is not a plain helper. */
  #postponed: (() => void)[] | undefined;
  /** Undoes the hooks that a refused run has added to its caller's transaction. */
  #dropHooks: (() => void) | undefined;

  constructor(method: MethodCall) {
    super();
    this.#method = method;
    // A call that has ended is skipped, or a method that sets its own timer would grow a chain.
    const stored = storedContext();
    const isRunning = stored instanceof SynchronousCall && stored.#state === 'running';
    this.#caller = isRunning ? stored : currentContext();
  }

  /** What the method returned or threw, or the promise of its unit of work. */
  result(): unknown {
    let value: unknown;
    try {
      value = runInContext(this, () => this.#method.invoke());
      if (!isPromise(value)) this.#method.checkValue(value, peekContext(this.#caller));
    } catch (error) {
      // It asked for the transaction, which under a key cannot exist yet.
      const lacksKey = this.#inside?.isRefused && !this.#unit && error instanceof PropagationError;
      if (lacksKey) return this.#promised(Promise.reject(error));
      this.#threw(error);
      throw error;
    }
    if (isPromise(value)) return this.#promised(value);
    this.#end('returned', undefined);
    this.#startPostponed(this.#caller);
    return value;
  }

  use(): Context {
    if (this.#isOver) return this.#callerContext();
    if (!this.#inside) {
      if (this.#state === 'promised' || !this.#method.hasKey()) this.#start();
      this.#inside ??= this.#refuse();
    }
    this.#startPostponed(this.#inside);
    return this.#inside;
  }

  peek(): Context {
    return this.#inside && !this.#isOver ? this.#inside : peekContext(this.#caller);
  }

  postpone<Result>(start: () => Promise<Result>): Promise<Result> | undefined {
    if (this.#state === 'returned') return this.#postponeInCaller(start);
    if (this.#state !== 'running') return undefined;
    return new Promise((resolve) => (this.#postponed ??= []).push(() => resolve(start())));
  }

  /** What follows a plain value is the caller's, once any transaction of its own has ended. */
  get #isOver(): boolean {
    return this.#state === 'returned' && !(this.#scope?.isOutermost && this.#scope.isOpen);
  }

  #callerContext(): Context {
    return this.#caller instanceof LazyContext ? this.#caller.use() : this.#caller;
  }

  #postponeInCaller<Result>(start: () => Promise<Result>): Promise<Result> | undefined {
    return this.#caller instanceof LazyContext ? this.#caller.postpone(start) : undefined;
  }

  #startPostponed(context: Context | LazyContext): void {
    const postponed = this.#postponed;
    if (!postponed) return;
    this.#postponed = undefined;
    for (const start of postponed) runInContext(context, start);
  }

  #end(state: 'promised' | 'returned' | 'threw', result: unknown): void {
    this.#state = state;
    this.#result = result;
    this.#onEnded?.();
  }

  #promised(promise: Promise<unknown>): Promise<unknown> {
    // The caller gets the answer of the unit of work, which may not need this run.
    promise.catch(ignore);
    this.#end('promised', promise);
    if (this.#inside?.isRefused) {
      this.#dropHooks?.();
      this.#inside = REFUSED;
    }
    const start = (): Promise<unknown> => {
      this.#start();
      if (this.#postponed) this.use();
      // A promise of its own, so that Node reports a rejection that the caller does not handle.
      return Promise.resolve(this.#unit).then((result) => result);
    };
    return (this.#unit ? undefined : this.#postponeInCaller(start)) ?? start();
  }

  #threw(error: unknown): void {
    this.#end('threw', error);
    if (this.#postponed) this.use();
    // Work that follows at once is rolled back. Later work would succeed with nobody to tell.
    if (!this.#inside) setImmediate(() => (this.#inside ??= REFUSED));
  }

  #refuse(): Context {
    if (this.#state !== 'running') return REFUSED;
    // It may be a plain helper, which can still read and mark its caller's transaction.
    const caller = this.#callerContext();
    const transaction = caller.units?.scope?.transaction;
    const count = transaction?.hooks?.count ?? 0;
    this.#dropHooks = () => transaction?.hooks?.truncate(count);
    return { ...caller, isRefused: true };
  }

  #start(): void {
    if (this.#unit) return;
    const caller = this.#callerContext();
    runInContext(caller, () => {
      this.#unit = this.#method.run(() => this.#attempt(caller));
      void Promise.resolve(this.#unit).catch((error: unknown) => this.#reportUnheard(error));
    });
  }

  /** The caller has got a plain value, and so does not learn that nothing was committed. */
  #reportUnheard(error: unknown): void {
    if (this.#state !== 'returned' || !this.#scope?.isOutermost) return;
    const { events } = this.#scope.transaction.runtime;
    events.emit({ type: 'background-error', task: 'transaction', error });
  }

  /** The first attempt takes over the run that has begun. */
  #attempt(caller: Context): unknown {
    if (this.#inside) return this.#state === 'promised' ? this.#method.invoke() : undefined;
    const inside = (this.#inside = currentContext());
    if (inside !== caller) this.#scope = inside.units?.scope;
    if (this.#state !== 'running') return this.#outcome();
    return new Promise((resolve) => (this.#onEnded = () => resolve(this.#outcome())));
  }

  #outcome(): unknown {
    const scope = this.#scope;
    if (this.#state === 'promised') return this.#result;
    // The caller has its answer already.
    if (scope?.isOutermost) this.#inside!.attempt?.forbidRetry();
    if (this.#state === 'threw') {
      return scope?.absorbThrow(this.#result) ? undefined : Promise.reject(this.#result);
    }
    return scope?.isOutermost ? scope.detach() : scope?.passOnRollbackRequest();
  }
}
