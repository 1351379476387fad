import {
  type CallHandler,
  type ExecutionContext,
  Injectable,
  type NestInterceptor,
  type Type,
} from '@nestjs/common';
import type { Observable } from 'rxjs';
import { isRecord } from '../../config/fields.js';
import {
  checkTransactionOptions,
  type TransactionOptions,
} from '../../config/transaction-options.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { TransactionManager } from '../../transaction/transaction-manager.js';
import { boundInterceptor } from './bound-interceptor.js';
import { handleInUnit } from './request-unit.js';

const NOT_FOR_ALL_REQUESTS = {
  retry: 'use @RetryTransient or RetryInterceptor',
  signal: 'pass it to UnitOfWork.run',
  idempotencyKey: 'put @Transactional({ idempotencyKey }) on the handler',
  idempotencyFingerprint: 'put it on @Transactional, beside idempotencyKey',
} as const;

/** For `UnitOfWorkInterceptor.with`. */
export interface RequestUnitOptions extends Omit<
  TransactionOptions,
  keyof typeof NOT_FOR_ALL_REQUESTS
> {
  /** The `name` of the database. */
  database?: string;
}

/**
 * Makes each request one unit of work, committed before the response is written. The handler runs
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
    assertApplicable(options);
    const { database, ...unitOptions } = options;
    checkTransactionOptions(unitOptions);
    return boundInterceptor('UnitOfWorkInterceptor', database, (manager, execution, next) =>
      handleInUnit(manager, unitOptions, execution, next),
    );
  }

  intercept(execution: ExecutionContext, next: CallHandler): Observable<unknown> {
    return handleInUnit(this.#manager, {}, execution, next);
  }
}

function assertApplicable(options: unknown): void {
  if (!isRecord(options)) throw new DatabaseConfigError(['UnitOfWorkInterceptor takes an object']);
  const problems = Object.entries(NOT_FOR_ALL_REQUESTS)
    .filter(([key]) => options[key] !== undefined)
    .map(([key, advice]) => `${key} is no option of UnitOfWorkInterceptor; ${advice}`);
  if (problems.length > 0) throw new DatabaseConfigError(problems);
}
