import {
  applyDecorators,
  type CallHandler,
  type ExecutionContext,
  Injectable,
  type NestInterceptor,
  SetMetadata,
  type Type,
  UseInterceptors,
} from '@nestjs/common';
import type { Observable } from 'rxjs';
import type { RetryOptions } from '../../config/options.js';
import { DEFAULT_RETRY, overrideRetry } from '../../config/retry-settings.js';
import type { RetrySettings } from '../../config/settings.js';
import type { Runtime } from '../../connection/runtime/runtime.js';
import { TransactionManager } from '../../transaction/transaction-manager.js';
import { checkDatabaseOption } from '../injection/database-option.js';
import { boundInterceptor } from './bound-interceptor.js';
import { retryHandler } from './retry-handler.js';
import { declaredRetry, hasSafeMethod, RETRY_DECLARATION } from './retry-coverage.js';

/** For `@RetryTransient` and `RetryInterceptor.with`. */
export interface RequestRetryOptions extends RetryOptions {
  /** The `name` of the database whose `retry` settings fill in the rest, and which reports retries. */
  database?: string;
}

/**
 * Runs a GET, HEAD or OPTIONS handler again after a transient fault, while nothing of the request
 * is committed or in doubt. Other handlers opt in with `@RetryTransient`.
 *
 * @example
 * providers: [{ provide: APP_INTERCEPTOR, useClass: RetryInterceptor }]
 */
@Injectable()
export class RetryInterceptor implements NestInterceptor {
  readonly #runtime: Runtime;

  /** @internal */
  constructor(manager: TransactionManager) {
    this.#runtime = manager.runtime;
  }

  /** The same interceptor with other limits, or for a named database. */
  static with(options: RequestRetryOptions): Type<NestInterceptor> {
    return retrying('RetryInterceptor', options, isCoveredByDefault);
  }

  /** Called by Nest. */
  intercept(execution: ExecutionContext, next: CallHandler): Observable<unknown> {
    if (!isCoveredByDefault(execution)) return next.handle();
    return retryHandler(this.#runtime, this.#runtime.settings.retry, execution, next);
  }
}

/**
 * Lets a handler, or each one of a controller, run again after a transient fault. It needs no
 * `RetryInterceptor`. Given `false`, it exempts the handler from any retry.
 *
 * @example
 * \@Post()
 * \@RetryTransient({ maxAttempts: 3 })
 * create(@Body() order: NewOrder): Promise<Order> {}
 */
export function RetryTransient(
  options: RequestRetryOptions | false = {},
): ClassDecorator & MethodDecorator {
  if (options === false) return SetMetadata(RETRY_DECLARATION, false);
  // Where a class and its method both have the decorator, this tells which one's turn it is.
  const declaration = {};
  const isNearest = (execution: ExecutionContext): boolean =>
    declaredRetry(execution) === declaration;
  return applyDecorators(
    SetMetadata(RETRY_DECLARATION, declaration),
    UseInterceptors(retrying('RetryTransient', options, isNearest)),
  );
}

function isCoveredByDefault(execution: ExecutionContext): boolean {
  return hasSafeMethod(execution) && declaredRetry(execution) === undefined;
}

function retrying(
  name: string,
  options: RequestRetryOptions,
  covers: (execution: ExecutionContext) => boolean,
): Type<NestInterceptor> {
  checkDatabaseOption(name, options);
  const { database, ...limits } = options;
  // Bad options fail where they are written, not at the first request.
  overrideRetry(DEFAULT_RETRY, limits);
  const policies = new WeakMap<Runtime, RetrySettings>();
  return boundInterceptor(name, database, ({ runtime }, execution, next) => {
    if (!covers(execution)) return next.handle();
    const policy = policies.get(runtime) ?? overrideRetry(runtime.settings.retry, limits);
    policies.set(runtime, policy);
    return retryHandler(runtime, policy, execution, next);
  });
}
