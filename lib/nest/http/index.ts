export { DatabaseExceptionFilter } from './database-exception.filter.js';
export type { DatabaseErrorBody } from './error-body.js';
export { QueryTimingInterceptor } from './query-timing.interceptor.js';
export { type RequestRetryOptions, RetryInterceptor, RetryTransient } from './retry.interceptor.js';
export { type RequestUnitOptions, UnitOfWorkInterceptor } from './unit-of-work.interceptor.js';
