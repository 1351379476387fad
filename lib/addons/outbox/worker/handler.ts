import type { TransactionOptions } from '../../../config/transaction-options.js';
import type { DatabaseEventMap } from '../../../support/events/events.js';
import type { OutboxMessage } from '../message.js';
import type { RetryPolicy } from '../options.js';

/** An `@OutboxHandler`, with its options resolved. */
export interface Handler {
  readonly topic: string;
  readonly concurrency: number;
  readonly retry: RetryPolicy;
  readonly transaction: Pick<TransactionOptions, 'timeoutMs' | 'isolationLevel'>;
  handle(payload: unknown, message: OutboxMessage): unknown;
}

/** The event for one attempt, and what the handler threw. */
export type AttemptResult = DatabaseEventMap['outbox-attempt'] & { readonly thrown: unknown };

/** What a tracing module adds. The outbox itself depends on none. */
export interface OutboxTracing {
  /** The caller's W3C `traceparent`, to be stored with a message. */
  currentTraceParent(): string | undefined;
  /** Runs an attempt in a span of its own. */
  trace(
    topic: string,
    traceParent: string | undefined,
    attempt: () => Promise<AttemptResult>,
  ): Promise<AttemptResult>;
}
