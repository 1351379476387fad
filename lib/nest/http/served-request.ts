import type { ExecutionContext } from '@nestjs/common';
import type { RetrySettings } from '../../config/settings.js';
import {
  type Context,
  currentContext,
  type RequestScope,
} from '../../transaction/state/context.js';

export interface QueryTally {
  /** The one interceptor that counts, where several are bound. */
  readonly keeper: object;
  count: number;
  totalMs: number;
}

/** The scope of one call of a handler, and what its interceptors tell each other. */
export class ServedRequest implements RequestScope {
  readonly handler: string;
  hasWritten = false;
  /** Set once a retry interceptor covers the handler, whether outside the request's transaction or in it. */
  retry: RetrySettings | undefined;
  tally: QueryTally | undefined;
  /** Nest gives every interceptor of one call the same object. */
  readonly execution: ExecutionContext;

  constructor(execution: ExecutionContext) {
    this.handler = `${execution.getClass().name}.${execution.getHandler().name}`;
    this.execution = execution;
  }
}

export type RequestContext = Context & { readonly request: ServedRequest };

/**
 * The current context, with a scope for this request. Call it in `intercept` itself, as Nest 11
 * subscribes outside the context of the interceptors further out.
 */
export function requestContext(execution: ExecutionContext): RequestContext {
  const context = currentContext();
  const { request } = context;
  const isOwn = request instanceof ServedRequest && request.execution === execution;
  return { ...context, request: isOwn ? request : new ServedRequest(execution) };
}

/** Server-sent events go on for as long as the client listens. */
export function isEventStream(execution: ExecutionContext): boolean {
  return Boolean(Reflect.getMetadata('__sse__', execution.getHandler()));
}
