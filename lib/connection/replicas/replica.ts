import type { ReplicaSettings, Settings } from '../../config/settings.js';
import { ConnectionError, PoolTimeoutError } from '../../errors/connection-errors.js';
import { DatabaseError } from '../../errors/database-error.js';
import type { EventBus } from '../../support/events/event-bus.js';
import type { ReplicaState, ServerAddress } from '../../support/events/events.js';
import { addressOf } from '../mysql/open-connection.js';
import type { Profile } from '../mysql/profile.js';
import { SessionPool } from '../mysql/session-pool.js';
import type { Session } from '../mysql/session.js';
import type { PoolStats } from '../pool/pool.js';
import { CancelToken } from '../../support/timing/cancel-token.js';
import { ReplicaMonitor, type Verdict } from './replica-monitor.js';

export interface ReplicaStatus {
  /** Such as `default.replica-1`: the database's name and the place in `replicas`, from 1. */
  readonly name: string;
  /** `down` until the first check has ended. */
  readonly state: ReplicaState;
  /** As of the last check, in whole seconds. Undefined where it is unknown or ignored. */
  readonly lagMs: number | undefined;
  readonly stats: PoolStats;
}

/** A replica that is merely busy keeps its callers, or its load would fall on the primary. */
function isBusyOrClosed(error: unknown): boolean {
  if (error instanceof PoolTimeoutError) return error.cause === undefined;
  return error instanceof DatabaseError && error.kind.startsWith('pool-');
}

/** One replica: its pool, its state, and the work that must be sent away when it fails. */
export class Replica {
  readonly pool: SessionPool;
  readonly #server: ServerAddress;
  readonly #max: number;
  readonly #events: EventBus;
  readonly #monitor: ReplicaMonitor;
  readonly #waits = new Set<CancelToken>();
  readonly #lent = new Set<Session>();
  #verdict: Verdict | undefined;
  /** The reason in the last event. */
  #told: string | undefined;

  constructor(name: string, own: ReplicaSettings, settings: Settings, events: EventBus) {
    const { endpoint, pool } = own;
    this.pool = new SessionPool({ name, endpoints: [endpoint], pool, settings, events });
    this.#server = addressOf(endpoint);
    this.#max = pool.max;
    this.#events = events;
    this.#monitor = new ReplicaMonitor(own, this.pool, (verdict) => this.#accept(verdict));
    events.on('down', (event) => {
      if (event.pool === name) this.#accept({ state: 'down', reason: event.message });
    });
  }

  get isUp(): boolean {
    return this.#verdict?.state === 'up';
  }

  /** Its callers, as a share of its pool. */
  get load(): number {
    return (this.#lent.size + this.#waits.size) / this.#max;
  }

  status(): ReplicaStatus {
    const { state = 'down', lagMs } = this.#verdict ?? {};
    return { name: this.pool.name, state, lagMs, stats: this.pool.stats() };
  }

  start(): void {
    this.pool.start();
    this.#monitor.start();
  }

  tryBorrow(profile: Profile): Session | undefined {
    const session = this.pool.tryBorrow(profile);
    if (session) this.#lent.add(session);
    return session;
  }

  /** Gives undefined as soon as the replica turns out to be of no use. */
  async borrow(
    profile: Profile,
    caller: CancelToken | undefined,
    isHolder: boolean,
  ): Promise<Session | undefined> {
    caller?.throwIfCancelled();
    const wait = new CancelToken();
    let cancelled: { reason: unknown } | undefined;
    if (caller) caller.handler = (reason) => wait.cancel((cancelled = { reason }));
    this.#waits.add(wait);
    try {
      const session = await this.pool.borrow(profile, wait, isHolder);
      this.#lent.add(session);
      return session;
    } catch (error) {
      if (cancelled) throw cancelled.reason;
      if (isBusyOrClosed(error)) throw error;
      return undefined;
    } finally {
      this.#waits.delete(wait);
      if (caller) caller.handler = undefined;
    }
  }

  giveBack(session: Session): Promise<void> | undefined {
    this.#lent.delete(session);
    return this.pool.giveBack(session);
  }

  close(): Promise<void> {
    this.#monitor.close();
    return this.pool.close();
  }

  #accept(verdict: Verdict): void {
    const { state, lagMs, reason } = verdict;
    const { name } = this.pool;
    const isNews = state !== this.#verdict?.state || (verdict.isPermanent && reason !== this.#told);
    this.#verdict = verdict;
    if (state !== 'up') for (const wait of this.#waits) wait.cancel(verdict);
    if (verdict.isUnreachable) {
      // On a silent connection these would wait out the query timeout, which is never retried.
      const message = `Replica "${name}" has stopped answering.`;
      for (const session of this.#lent) {
        session.close(new ConnectionError(message, { transient: true, inFlight: true }));
      }
    }
    if (!isNews) return;
    this.#told = reason;
    const server = this.#server;
    this.#events.emit({ type: 'replica-state', pool: name, server, state, lagMs, reason });
  }
}
