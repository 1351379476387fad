import { type PoolCounts, PoolTimeoutError } from '../../errors/connection-errors.js';

export interface PoolTimeoutDetails {
  readonly name: string;
  readonly waitedMs: number;
  readonly counts: PoolCounts;
  /** Waiters that hold another connection meanwhile. */
  readonly holders: number;
  readonly lingering: number;
  readonly failure: { error: unknown } | undefined;
}

export function poolTimeoutError(details: PoolTimeoutDetails): PoolTimeoutError {
  const { name, waitedMs, counts, holders, lingering, failure } = details;
  const sentences = [
    `Pool "${name}" had no connection to give within ${waitedMs} ms (${counts.inUse} in use, ` +
      `${counts.idle} idle, ${counts.waiting} waiting, max ${counts.max}).`,
  ];
  if (holders > 0) {
    sentences.push(
      `${holders} of the waiters already hold a connection and need a second one, for ` +
        'Propagation.RequiresNew or NotSupported inside a transaction. That starves the pool: ' +
        'move the inner work to afterCommit, or keep pool.max above the number of such transactions.',
    );
  }
  if (lingering > 0) {
    sentences.push(
      `${lingering} closed connections count against pool.max until the server has ended their ` +
        'sessions. They may be in a stalled COMMIT or a long rollback.',
    );
  }
  if (failure?.error instanceof Error) {
    sentences.push(`The last attempt to connect failed: ${failure.error.message}`);
  }
  return new PoolTimeoutError(sentences.join(' '), counts, failure && { cause: failure.error });
}
