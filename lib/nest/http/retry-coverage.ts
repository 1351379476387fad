import type { ExecutionContext } from '@nestjs/common';
import type { IncomingMessage } from 'node:http';

export const RETRY_DECLARATION = 'nestjs-steady-mysql:retry';

const SAFE_METHODS = new Set<unknown>(['GET', 'HEAD', 'OPTIONS']);

/** What the nearest `@RetryTransient` was given: the method's, or else the class's. */
export function declaredRetry(execution: ExecutionContext): object | false | undefined {
  return (Reflect.getMetadata(RETRY_DECLARATION, execution.getHandler()) ??
    Reflect.getMetadata(RETRY_DECLARATION, execution.getClass())) as object | false | undefined;
}

export function hasSafeMethod(execution: ExecutionContext): boolean {
  if (execution.getType() !== 'http') return false;
  return SAFE_METHODS.has(execution.switchToHttp().getRequest<IncomingMessage>().method);
}

/** Whether a retry interceptor, if one is bound, would cover the handler. */
export function mayBeCovered(execution: ExecutionContext): boolean {
  return Boolean(declaredRetry(execution) ?? hasSafeMethod(execution));
}
