import { Inject } from '@nestjs/common';
import {
  checkTransactionOptions,
  type TransactionOptions,
} from '../../config/transaction-options.js';
import { DEFAULT_NAME } from '../../dialect/dialect.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import type { UnitOfWork } from '../../transaction/unit-of-work.js';
import { kindOfMethod, seemsToReturnPromise } from './method-kind.js';
import { isThenable, TentativeCall, whenContextIsKnown } from './tentative-call.js';
import { inheritedMethods, type Method, standIn } from './method-wrapping.js';
import { checkDatabaseOption } from '../injection/database-option.js';
import { getUnitOfWorkToken } from '../injection/tokens.js';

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

const IS_TRANSACTIONAL = 'nestjs-steady-mysql:transactional';

/** @internal The property in which an instance keeps its unit of work. */
export function unitOfWorkProperty(database = DEFAULT_NAME): symbol {
  return Symbol.for(`nestjs-steady-mysql:unit-of-work:${database}`);
}

/**
 * Runs a method in a transaction. On a class, it covers each method that returns a promise, and
 * leaves synchronous methods as they are. After a transient fault the method is retried from its
 * first line.
 *
 * @example
 * \@Transactional({ isolationLevel: 'read committed' })
 * async send(from: number, to: number, cents: number): Promise<void> {}
 */
export function Transactional(
  options: TransactionalOptions = {},
): ClassDecorator & MethodDecorator {
  checkDatabaseOption('@Transactional', options);
  const { database, ...transactionOptions } = options;
  checkTransactionOptions(transactionOptions as TransactionOptions);

  return (target: object, key?: string | symbol, descriptor?: PropertyDescriptor): void => {
    const prototype = (key === undefined ? (target as Method).prototype : target) as object;
    if (
      key !== undefined &&
      (typeof target === 'function' || typeof descriptor?.value !== 'function')
    ) {
      throw new DatabaseConfigError([
        `@Transactional works on instance methods and classes, and ${String(key)} is neither`,
      ]);
    }
    // Nest fills this property on each instance, so no registry of databases is needed.
    const property = unitOfWorkProperty(database);
    Inject(getUnitOfWorkToken(database))(prototype, property);

    const wrap = (name: string | symbol, method: Method, mayBeSynchronous: boolean): Method => {
      const label = `${prototype.constructor.name}.${String(name)}`;
      const run = runnerFor(label, property, transactionOptions);
      const wrapper = standIn(
        method,
        mayBeSynchronous ? ifAsynchronous(run, method, options) : always(run, method),
      );
      Reflect.defineMetadata(IS_TRANSACTIONAL, true, wrapper);
      return wrapper;
    };
    if (key !== undefined) {
      descriptor!.value = wrap(key, descriptor!.value as Method, false);
      return;
    }
    for (const [name, method] of inheritedMethods(prototype)) {
      if (Reflect.hasOwnMetadata(IS_TRANSACTIONAL, method)) continue;
      const kind = kindOfMethod(method);
      if (kind === 'synchronous') continue;
      const value = wrap(name, method, kind === 'unknown');
      Object.defineProperty(prototype, name, { value, writable: true, configurable: true });
    }
  };
}

type Runner = (instance: unknown, args: unknown[], work: () => unknown) => Promise<unknown>;

function runnerFor(
  label: string,
  property: symbol,
  options: Omit<TransactionalOptions, 'database'>,
): Runner {
  const { idempotencyKey: key, idempotencyFingerprint: fingerprint, ...fixed } = options;
  const optionsFor = (args: never[]): TransactionOptions => {
    const idempotencyKey = typeof key === 'function' ? key(...args) : key;
    if (idempotencyKey === undefined) return fixed;
    return {
      ...fixed,
      idempotencyKey,
      idempotencyFingerprint: fingerprint ? fingerprint(...args) : [label, args],
    };
  };
  return (instance, args, work) => {
    try {
      const uow = (instance as Partial<Record<symbol, UnitOfWork>> | undefined)?.[property];
      if (uow) return uow.run(uow.restoringArguments(args, work), optionsFor(args as never[]));
      throw new DatabaseConfigError([
        `${label} is @Transactional, but its object was not made by Nest, or it was called ` +
          'without its object. Register the class as a provider (not through useFactory or ' +
          'useValue), or call UnitOfWork.run yourself.',
      ]);
    } catch (error) {
      return Promise.reject(error);
    }
  };
}

function always(run: Runner, method: Method): Method {
  return function (...args) {
    return whenContextIsKnown(() => run(this, args, () => method.apply(this, args)));
  };
}

function hasKey({ idempotencyKey: key }: TransactionalOptions, args: unknown[]): boolean {
  try {
    return (typeof key === 'function' ? key(...(args as never[])) : key) !== undefined;
  } catch {
    // If the call turns out to be a transaction, it rejects with this error.
    return false;
  }
}

/** For a method that may be a synchronous helper, whose caller must get its value or error at once. */
function ifAsynchronous(run: Runner, method: Method, options: TransactionalOptions): Method {
  const transactional = always(run, method);
  let returnsPromises = seemsToReturnPromise(method);
  return function (...args) {
    // A key is claimed before the method runs, so a tentative call would be one run too many.
    if (returnsPromises && hasKey(options, args)) return transactional.apply(this, args);
    const result = new TentativeCall(
      () => method.apply(this, args),
      (work) => run(this, args, work),
      () => !hasKey(options, args),
    ).result();
    returnsPromises ||= isThenable(result);
    return result;
  };
}
