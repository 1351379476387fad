import { types } from 'node:util';
import { Inject } from '@nestjs/common';
import {
  checkTransactionOptions,
  type TransactionOptions,
} from '../../config/transaction-options.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { checkDatabaseOption } from '../injection/database-option.js';
import { getUnitOfWorkToken } from '../injection/tokens.js';
import { inheritedMethods, type Method, standIn } from './method-wrapping.js';
import {
  TransactionalMethod,
  type TransactionalOptions,
  unitOfWorkProperty,
} from './transactional-method.js';

const IS_TRANSACTIONAL = 'nestjs-steady-mysql:transactional';

/**
 * Runs a method in a transaction. On a class it covers every method, and one that is not `async`
 * still answers at once. After a transient fault the method is retried from its first line.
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
    // Nest fills this property on each instance that it makes.
    Inject(getUnitOfWorkToken(database))(prototype, unitOfWorkProperty(database));

    const wrap = (name: string | symbol, method: Method, isAsync: boolean): Method => {
      const label = `${prototype.constructor.name}.${String(name)}`;
      const calls = new TransactionalMethod(label, method, options);
      const wrapper = standIn(method, function (...args) {
        return isAsync ? calls.callInUnit(this, args) : calls.callAtOnce(this, args);
      });
      Reflect.defineMetadata(IS_TRANSACTIONAL, true, wrapper);
      return wrapper;
    };
    if (key !== undefined) {
      descriptor!.value = wrap(key, descriptor!.value as Method, true);
      return;
    }
    for (const [name, method] of inheritedMethods(prototype)) {
      if (Reflect.hasOwnMetadata(IS_TRANSACTIONAL, method)) continue;
      const isAsync = types.isAsyncFunction(method) && !types.isGeneratorFunction(method);
      const value = wrap(name, method, isAsync);
      Object.defineProperty(prototype, name, { value, writable: true, configurable: true });
    }
  };
}
