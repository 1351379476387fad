import type { Runtime } from '../../../connection/runtime/runtime.js';
import { PoolOverloadError, PoolTimeoutError } from '../../../errors/connection-errors.js';
import { DatabaseError } from '../../../errors/database-error.js';
import {
  DeadlockError,
  LockTimeoutError,
  QueryTimeoutError,
} from '../../../errors/query-errors.js';
import { inspectThrown } from '../../../errors/unwrap.js';
import { backoffMs } from '../../../support/timing/backoff.js';
import { now } from '../../../support/timing/clock.js';

/** These excuse no message, since the handler that is to be judged may have caused them. */
const CONTENTION = [PoolTimeoutError, PoolOverloadError, DeadlockError, LockTimeoutError];

/** Whether the error says that the database could not be used, whatever the work was. */
export function isOutage(error: unknown): boolean {
  if (!inspectThrown(() => error instanceof DatabaseError, false)) return false;
  const { kind, transient } = error as DatabaseError;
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

  /** Repeats one of the worker's own statements for as long as waiting can fix its failure. */
  async persist<Result>(work: () => Promise<Result>, signal: AbortSignal): Promise<Result> {
    const { gate } = this.#runtime;
    for (let failures = 1; ; failures++) {
      try {
        return await work();
      } catch (error) {
        if (signal.aborted || !gate.isOpen || !this.note(error)) throw error;
      }
      await gate.pause(backoffMs(failures, 20, 1_000), signal);
    }
  }

  /**
   * Takes a failure of one of the worker's own statements, and tells whether waiting can fix it.
   * Any other failure is reported, once until a claim succeeds.
   */
  note(error: unknown): boolean {
    if (CONTENTION.some((type) => error instanceof type)) return true;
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
