import type { Runtime } from '../../../connection/runtime/runtime.js';
import { PoolOverloadError, PoolTimeoutError } from '../../../errors/connection-errors.js';
import { DatabaseError } from '../../../errors/database-error.js';
import { QueryTimeoutError } from '../../../errors/query-errors.js';
import { now } from '../../../support/timing/clock.js';

/** Whether the error says that the database could not be used, whatever the work was. */
export function isOutage(error: unknown): boolean {
  if (!(error instanceof DatabaseError)) return false;
  const { kind, transient } = error;
  return kind === 'connection' || kind.startsWith('pool-') || (kind === 'read-only' && transient);
}

/** Remembers when the database was last unavailable, so that no message is blamed for it. */
export class Outages {
  readonly #runtime: Runtime;
  #lastSeenAt = -Infinity;
  #hasReported = false;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    for (const type of ['up', 'failover'] as const) {
      runtime.events.on(type, ({ pool }) => pool === runtime.name && (this.#lastSeenAt = now()));
    }
  }

  /** `time` is one of `now()`. */
  hadOneSince(time: number): boolean {
    return this.#runtime.primary.isDown || this.#lastSeenAt >= time;
  }

  /**
   * Takes a failure of one of the worker's own statements, and tells whether waiting can fix it.
   * The pool reports those. Any other failure is reported here, once until a claim succeeds.
   */
  note(error: unknown): boolean {
    // A busy pool excuses nothing: the handler that is to be judged may be what keeps it busy.
    if (error instanceof PoolTimeoutError || error instanceof PoolOverloadError) return true;
    if (isOutage(error) || error instanceof QueryTimeoutError) {
      this.#lastSeenAt = now();
      return true;
    }
    if (!this.#hasReported) {
      this.#runtime.events.emit({ type: 'background-error', task: 'outbox', error });
    }
    this.#hasReported = true;
    return false;
  }

  noteClaim(): void {
    this.#hasReported = false;
  }
}
