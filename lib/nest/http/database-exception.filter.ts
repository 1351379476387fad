import {
  type ArgumentsHost,
  Catch,
  type ExceptionFilter,
  HttpException,
  Logger,
} from '@nestjs/common';
import { type Observable, throwError } from 'rxjs';
import type { DatabaseError, DatabaseErrorKind } from '../../errors/database-error.js';
import { describeError } from '../../errors/summary.js';
import { type DatabaseErrorBody, errorBody, faultToAnswer, rootFault } from './error-body.js';
import { Exchange } from './exchange.js';

const RETRY_AFTER_SECONDS = '1';

/** This package writes these messages itself, with the fix and without values. */
const QUOTABLE = new Set<DatabaseErrorKind>([
  'config',
  'propagation',
  'statement-refused',
  'transaction-aborted',
  'transaction-closed',
]);

/** Nest picks a filter with `instanceof`. */
class DatabaseErrorOrWrapper {
  static [Symbol.hasInstance](thrown: unknown): boolean {
    return faultToAnswer(thrown) !== undefined;
  }
}

/**
 * Answers a `DatabaseError` with a fitting status, and with no SQL, server message or value.
 *
 * @example
 * providers: [{ provide: APP_FILTER, useClass: DatabaseExceptionFilter }]
 */
@Catch(DatabaseErrorOrWrapper)
export class DatabaseExceptionFilter implements ExceptionFilter<DatabaseError> {
  readonly #logger = new Logger(DatabaseExceptionFilter.name);

  /** Called by Nest. */
  catch(error: DatabaseError, host: ArgumentsHost): Observable<never> | undefined {
    const fault = rootFault(faultToAnswer(error) ?? error);
    const body = errorBody(fault);
    // An unknown outcome and an outage are logged where they arise.
    if (body.statusCode === 500 && body.kind !== 'outcome-unknown') this.#log(fault);
    switch (host.getType<string>()) {
      case 'http':
        reply(new Exchange(host), body);
        return undefined;
      case 'rpc':
        return throwError(() => ({ status: 'error', ...body }));
      case 'ws':
        host
          .switchToWs()
          .getClient<Socket>()
          .emit('exception', { status: 'error', ...body });
        return undefined;
      default:
        throw new HttpException(body, body.statusCode);
    }
  }

  #log(fault: DatabaseError): void {
    const { kind, name, message, stack = '' } = fault;
    const heading = `${name}: ${message}`;
    // A stack begins with the message, which may quote values.
    const frames = stack.startsWith(heading) ? stack.slice(heading.length) : '';
    this.#logger.error(QUOTABLE.has(kind) ? heading : describeError(fault), `${name}${frames}`);
  }
}

interface Socket {
  emit(event: string, payload: unknown): unknown;
}

function reply(exchange: Exchange, body: DatabaseErrorBody): void {
  if (exchange.headersSent) {
    // Ending it properly would pass half a reply off as a whole one.
    if (!exchange.outgoing.writableEnded) exchange.outgoing.destroy();
    return;
  }
  if (body.statusCode === 503) exchange.setHeader('Retry-After', RETRY_AFTER_SECONDS);
  exchange.sendJson(body.statusCode, body);
}
