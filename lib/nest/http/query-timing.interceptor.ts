import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import {
  type CallHandler,
  type ExecutionContext,
  Injectable,
  type NestInterceptor,
} from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import type { Observable } from 'rxjs';
import { isRecord } from '../../config/fields.js';
import { currentContext } from '../../transaction/state/context.js';
import { TransactionManager } from '../../transaction/transaction-manager.js';
import { Exchange } from './exchange.js';
import { handleIn } from './handle-in.js';
import { type QueryTally, requestContext, ServedRequest } from './served-request.js';

/**
 * Tells the client how many statements its request ran, on all databases, and for how long:
 * in `Server-Timing`, `X-DB-Query-Count` and `X-DB-Query-Time`.
 *
 * @example
 * providers: [{ provide: APP_INTERCEPTOR, useClass: QueryTimingInterceptor }]
 */
@Injectable()
export class QueryTimingInterceptor implements NestInterceptor {
  readonly #modules: ModulesContainer;
  #isListening = false;

  /** @internal */
  constructor(modules: ModulesContainer) {
    this.#modules = modules;
  }

  /** Called by Nest. */
  intercept(execution: ExecutionContext, next: CallHandler): Observable<unknown> {
    if (execution.getType() !== 'http') return next.handle();
    const context = requestContext(execution);
    const { request } = context;
    // It comes by again if it is bound twice, or the handler is retried.
    if (!request.tally) {
      const tally = (request.tally = { keeper: this, count: 0, totalMs: 0 });
      if (!this.#isListening) this.#listen();
      reportWithHead(new Exchange(execution).outgoing, tally);
    }
    return handleIn(context, next);
  }

  /** Not before the first request: until someone listens, no query event is even built. */
  #listen(): void {
    this.#isListening = true;
    const providers = [...this.#modules.values()].flatMap((each) => [...each.providers.values()]);
    for (const instance of new Set(providers.map((provider) => provider.instance as unknown))) {
      if (!(instance instanceof TransactionManager)) continue;
      instance.runtime.events.on('query', ({ durationMs }) => {
        const { request } = currentContext();
        if (!(request instanceof ServedRequest) || request.tally?.keeper !== this) return;
        request.tally.count++;
        request.tally.totalMs += durationMs;
      });
    }
  }
}

/** Every reply passes through `writeHead`, be it from Nest, an exception filter or `@Res()`. */
function reportWithHead(response: ServerResponse, tally: QueryTally): void {
  const writeHead = response.writeHead.bind(response) as (...args: unknown[]) => ServerResponse;
  response.writeHead = (...args: unknown[]) => {
    const ms = tally.totalMs.toFixed(1);
    response.setHeader('X-DB-Query-Count', tally.count);
    response.setHeader('X-DB-Query-Time', ms);
    // Headers given here, as Fastify gives all of its own, replace those that were set before.
    const last = args.at(-1);
    const given = (isRecord(last) ? last : {}) as OutgoingHttpHeaders;
    const name = Object.keys(given).find((key) => key.toLowerCase() === 'server-timing');
    const earlier = name ? given[name] : response.getHeader('Server-Timing');
    const timing = [earlier ?? [], `db;dur=${ms}`].flat().join(', ');
    if (name) return writeHead(...args.slice(0, -1), { ...given, [name]: timing });
    response.setHeader('Server-Timing', timing);
    return writeHead(...args);
  };
}
