import {
  type CallHandler,
  type ExecutionContext,
  Injectable,
  type NestInterceptor,
  type Type,
} from '@nestjs/common';
import type { Observable } from 'rxjs';
import {
  checkTransactionOptions,
  type TransactionOptions,
} from '../../config/transaction-options.js';
import { TransactionManager } from '../../transaction/transaction-manager.js';
import { checkDatabaseOption } from '../injection/database-option.js';
import { boundInterceptor } from './bound-interceptor.js';
import { handleInTransaction } from './request-transaction.js';

const NO_OPTION = 'is not an option of UnitOfWorkInterceptor';
const NOT_FOR_ALL_REQUESTS = {
  retry: `${NO_OPTION}; use @RetryTransient or RetryInterceptor`,
  signal: `${NO_OPTION}; pass it to UnitOfWork.run`,
  idempotencyKey: `${NO_OPTION}; put @Transactional({ idempotencyKey }) on the handler`,
  idempotencyFingerprint: `${NO_OPTION}; put it on @Transactional, beside idempotencyKey`,
};

/** For `UnitOfWorkInterceptor.with`. */
export interface RequestUnitOptions extends Omit<
  TransactionOptions,
  'retry' | 'signal' | 'idempotencyKey' | 'idempotencyFingerprint'
> {
  /** The `name` of the database. */
  database?: string;
}

/**
 * Makes each request one transaction, committed before the response is written. The handler runs
 * again after a transient fault only where `RetryInterceptor` or `@RetryTransient` covers it.
 *
 * @example
 * providers: [{ provide: APP_INTERCEPTOR, useClass: UnitOfWorkInterceptor }]
 */
@Injectable()
export class UnitOfWorkInterceptor implements NestInterceptor {
  readonly #manager: TransactionManager;

  /** @internal */
  constructor(manager: TransactionManager) {
    this.#manager = manager;
  }

  /**
   * The same interceptor with transaction options, or for a named database.
   *
   * @example
   * \@UseInterceptors(UnitOfWorkInterceptor.with({ database: 'reports', readOnly: true }))
   */
  static with(options: RequestUnitOptions): Type<NestInterceptor> {
    checkDatabaseOption('UnitOfWorkInterceptor', options, NOT_FOR_ALL_REQUESTS);
    const { database, ...transactionOptions } = options;
    checkTransactionOptions(transactionOptions);
    return boundInterceptor('UnitOfWorkInterceptor', database, (manager, execution, next) =>
      handleInTransaction(manager, transactionOptions, execution, next),
    );
  }

  /** Called by Nest. */
  intercept(execution: ExecutionContext, next: CallHandler): Observable<unknown> {
    return handleInTransaction(this.#manager, {}, execution, next);
  }
}
