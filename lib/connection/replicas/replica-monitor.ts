import type { ReplicaSettings } from '../../config/settings.js';
import { ConnectionError } from '../../errors/connection-errors.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { describeError } from '../../errors/summary.js';
import type { ReplicaState } from '../../support/events/events.js';
import { isUnreachable, MonitorConnection } from '../mysql/monitor-connection.js';
import type { SessionPool } from '../mysql/session-pool.js';
import { clearTimeout, setTimeout } from '../../support/timing/clock.js';
import { type Reading, readReadiness, ReplicationStatus } from './replication-status.js';

export interface Verdict {
  readonly state: ReplicaState;
  readonly lagMs?: number | undefined;
  /** Why it is not up. */
  readonly reason?: string;
  /** Waiting will not fix it, so the reason is worth telling even if the replica was down before. */
  readonly isPermanent?: boolean;
  /** No answer is to be expected on its open connections either. */
  readonly isUnreachable?: boolean;
}

/** Checks one replica at its interval, and reports every result. */
export class ReplicaMonitor {
  readonly #settings: ReplicaSettings;
  readonly #pool: SessionPool;
  readonly #report: (verdict: Verdict) => void;
  readonly #monitor: MonitorConnection;
  readonly #status = new ReplicationStatus();
  #timer: NodeJS.Timeout | undefined;
  #state: 'new' | 'running' | 'closed' = 'new';

  constructor(settings: ReplicaSettings, pool: SessionPool, report: (verdict: Verdict) => void) {
    this.#settings = settings;
    this.#pool = pool;
    this.#report = report;
    this.#monitor = new MonitorConnection(settings.endpoint, settings.pool);
  }

  start(): void {
    if (this.#state !== 'new') return;
    this.#state = 'running';
    void this.#check();
  }

  close(): void {
    this.#state = 'closed';
    clearTimeout(this.#timer);
    this.#monitor.close();
  }

  async #check(): Promise<void> {
    const verdict = await this.#judge();
    if (this.#state === 'closed') return;
    this.#timer = setTimeout(() => void this.#check(), this.#settings.checkIntervalMs).unref();
    this.#report(verdict);
  }

  async #judge(): Promise<Verdict> {
    const { maxLagMs } = this.#settings;
    let reading: Reading;
    try {
      reading = await this.#monitor.ask((connection) =>
        maxLagMs > 0 ? this.#status.read(connection) : readReadiness(connection),
      );
    } catch (error) {
      return { ...failedWith(error), isUnreachable: isUnreachable(error) };
    }
    const { lagMs, problem } = reading;
    if (problem) return { state: 'down', reason: problem, isPermanent: true };
    if (lagMs !== undefined && lagMs > maxLagMs) {
      const reason = `It is ${lagMs} ms behind, and maxLagMs is ${maxLagMs}.`;
      return { state: 'lagging', lagMs, reason };
    }
    try {
      // An old connection that still answers does not show that the pool can open new ones.
      if (this.#pool.isDown) await this.#pool.withSideSession(async () => {});
      return { state: 'up', lagMs };
    } catch (error) {
      return failedWith(error);
    }
  }
}

function failedWith(error: unknown): Verdict {
  if (error instanceof ConnectionError) {
    return { state: 'down', reason: error.message, isPermanent: !error.transient };
  }
  // Any other message may quote values, such as those of a statement in `onConnect`.
  const reason =
    error instanceof DatabaseConfigError ? error.problems.join() : describeError(error);
  return { state: 'down', reason, isPermanent: true };
}
