import type { CallHandler } from '@nestjs/common';
import { Observable } from 'rxjs';
import { type Context, runInContext } from '../../transaction/state/context.js';

/** The rest of the chain, in `context`. Nest carries a context on from where `handle` is called. */
export function handleIn(context: Context, next: CallHandler): Observable<unknown> {
  return new Observable((subscriber) =>
    runInContext(context, () => next.handle().subscribe(subscriber)),
  );
}
