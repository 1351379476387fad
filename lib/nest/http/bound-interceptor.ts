import {
  type CallHandler,
  type ExecutionContext,
  Inject,
  Injectable,
  type NestInterceptor,
  type Type,
} from '@nestjs/common';
import type { Observable } from 'rxjs';
import { getManagerToken } from '../injection/tokens.js';
import { TransactionManager } from '../../transaction/transaction-manager.js';

type Intercept = (
  manager: TransactionManager,
  execution: ExecutionContext,
  next: CallHandler,
) => Observable<unknown>;

/** An interceptor class for one database. Nest shows `name` if that database is missing. */
export function boundInterceptor(
  name: string,
  database: string | undefined,
  intercept: Intercept,
): Type<NestInterceptor> {
  @Injectable()
  class Bound implements NestInterceptor {
    readonly #manager: TransactionManager;

    constructor(@Inject(getManagerToken(database)) manager: TransactionManager) {
      this.#manager = manager;
    }

    intercept(execution: ExecutionContext, next: CallHandler): Observable<unknown> {
      return intercept(this.#manager, execution, next);
    }
  }
  return Object.defineProperty(Bound, 'name', { value: name });
}
