import type { TransactionOptions } from '../../config/transaction-options.js';
import { DEFAULT_NAME } from '../../dialect/dialect.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { isPromise } from '../../transaction/run-callback.js';
import { scopeOf } from '../../transaction/state/context.js';
import { SynchronousCall } from '../../transaction/synchronous-call.js';
import { managerOf, type UnitOfWork } from '../../transaction/unit-of-work.js';
import type { Method } from './method-wrapping.js';
import { findUnitOfWork } from './open-databases.js';
import { laterWorkIn, lostOption, mustBeAsync } from './returned-value.js';

/** For `@Transactional`. */
export interface TransactionalOptions extends Omit<
  TransactionOptions,
  'idempotencyKey' | 'idempotencyFingerprint'
> {
  /** The `name` of the database. */
  database?: string;
  /** A fixed key, or a function of the method's arguments. Where it gives undefined, there is none. */
  idempotencyKey?: string | ((...args: never[]) => string | undefined);
  /** What the key stands for, from the method's arguments. Default: the method and all of them. */
  idempotencyFingerprint?: (...args: never[]) => unknown;
}

/** The property in which an instance keeps its unit of work. */
export function unitOfWorkProperty(database = DEFAULT_NAME): symbol {
  return Symbol.for(`nestjs-steady-mysql:unit-of-work:${database}`);
}

/** Runs the calls of one method. Of the injected `UnitOfWork` it needs only `run`. */
export class TransactionalMethod {
  readonly #label: string;
  readonly #method: Method;
  readonly #database: string;
  readonly #property: symbol;
  readonly #key: TransactionalOptions['idempotencyKey'];
  readonly #fingerprint: TransactionalOptions['idempotencyFingerprint'];
  readonly #options: TransactionOptions;
  #hasReturnedPromise = false;

  constructor(label: string, method: Method, options: TransactionalOptions) {
    const { database = DEFAULT_NAME, idempotencyKey, idempotencyFingerprint, ...fixed } = options;
    this.#label = label;
    this.#method = method;
    this.#database = database;
    this.#property = unitOfWorkProperty(database);
    this.#key = idempotencyKey;
    this.#fingerprint = idempotencyFingerprint;
    this.#options = fixed;
  }

  /** Starts the unit of work, and calls the method in it. */
  callInUnit(instance: unknown, args: unknown[]): Promise<unknown> {
    const uow = this.#unitOfWorkOf(instance);
    return this.#run(uow, args, this.#invoker(uow, instance, args));
  }

  /** For a method that may be a synchronous helper, whose caller must get its answer at once. */
  callAtOnce(instance: unknown, args: unknown[]): unknown {
    // A key is claimed before the method runs, so calling it at once would be one run too many.
    if (this.#hasReturnedPromise && this.#hasKey(args)) return this.callInUnit(instance, args);
    const uow = this.#unitOfWorkOf(instance);
    const result = new SynchronousCall({
      invoke: this.#invoker(uow, instance, args),
      run: (work) => this.#run(uow, args, work),
      hasKey: () => this.#hasKey(args),
      checkValue: (value, caller) => {
        const what = laterWorkIn(value);
        const manager = uow && managerOf(uow);
        if (!what || !manager) return;
        const lost = this.#hasKey(args)
          ? 'idempotencyKey'
          : lostOption(value, this.#options, scopeOf(caller, manager.runtime));
        if (lost) throw mustBeAsync(this.#label, what, lost);
      },
    }).result();
    this.#hasReturnedPromise ||= isPromise(result);
    return result;
  }

  #unitOfWorkOf(instance: unknown): UnitOfWork | undefined {
    const injected = (instance as Record<symbol, UnitOfWork> | undefined)?.[this.#property];
    return injected ?? findUnitOfWork(this.#database, instance);
  }

  #invoker(uow: UnitOfWork | undefined, instance: unknown, args: unknown[]): () => unknown {
    const call = (): unknown => this.#method.apply(instance, args);
    return (uow && managerOf(uow)?.wrapMethodCall?.(call, args)) ?? call;
  }

  #run(uow: UnitOfWork | undefined, args: unknown[], work: () => unknown): Promise<unknown> {
    try {
      if (uow) return uow.run(work, this.#optionsFor(args));
      throw new DatabaseConfigError([
        `${this.#label} is @Transactional, but its object was not made by Nest, and no single ` +
          `running app has the database "${this.#database}". Register the class as a provider. ` +
          'In a unit test, use createOfflineDatabase().attach.',
      ]);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  #keyFor(args: unknown[]): string | undefined {
    return typeof this.#key === 'function' ? this.#key(...(args as never[])) : this.#key;
  }

  #hasKey(args: unknown[]): boolean {
    try {
      return this.#keyFor(args) !== undefined;
    } catch {
      // A helper's arguments need not suit the function. A unit of work rejects with this error.
      return false;
    }
  }

  #optionsFor(args: unknown[]): TransactionOptions {
    const idempotencyKey = this.#keyFor(args);
    if (idempotencyKey === undefined) return this.#options;
    const idempotencyFingerprint = this.#fingerprint
      ? this.#fingerprint(...(args as never[]))
      : [this.#label, args];
    return { ...this.#options, idempotencyKey, idempotencyFingerprint };
  }
}
