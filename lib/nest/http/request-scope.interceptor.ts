import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common';
import type { Observable } from 'rxjs';
import { handleIn } from './handle-in.js';
import { requestContext } from './served-request.js';

/** Gives each handler a request scope, and does nothing else. */
export class RequestScopeInterceptor implements NestInterceptor {
  intercept(execution: ExecutionContext, next: CallHandler): Observable<unknown> {
    return handleIn(requestContext(execution), next);
  }
}
