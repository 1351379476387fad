import type { Runtime } from '../../../connection/runtime/runtime.js';
import { DatabaseError } from '../../../errors/database-error.js';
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
   * Takes a failure of one of the worker's own statements, and tells whether it was an outage. The
   * pool reports those. Any other failure is reported here, once until a claim succeeds.
   */
  note(error: unknown): boolean {
    if (isOutage(error) || (error instanceof DatabaseError && error.kind === 'query-timeout')) {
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
