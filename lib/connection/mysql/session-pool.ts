import { AsyncResource } from 'node:async_hooks';
import type { EndpointSettings, PoolSettings, Settings } from '../../config/settings.js';
import { isServerFull } from '../../errors/classify-connect-error.js';
import { ConnectionError, PoolClosedError } from '../../errors/connection-errors.js';
import { DatabaseError } from '../../errors/database-error.js';
import { describeError, summarizeError } from '../../errors/summary.js';
import type { EventBus } from '../../support/events/event-bus.js';
import type { CloseReason } from '../../support/events/events.js';
import type { OpenFailure } from '../pool/lifecycle.js';
import { Pool, type PoolStats } from '../pool/pool.js';
import { type CancelToken, onAbort } from '../../support/timing/cancel-token.js';
import { now } from '../../support/timing/clock.js';
import { BeginPolicy } from './begin-policy.js';
import { Connector } from './connector.js';
import {
  forExplicitBegin,
  PLAIN,
  type Profile,
  profileFor,
  type TransactionMode,
  withLockTimeout,
} from './profile.js';
import type { ServerFacts } from './server-facts.js';
import { type KillerListener, SessionKiller } from './session-killer.js';
import type { SessionSource } from './session-source.js';
import type { Session, SessionOwner } from './session.js';

/** How long shutdown waits for the kills of statements that it cut off. */
const KILL_GRACE_MS = 1_000;

export interface SessionPoolOptions {
  readonly name: string;
  readonly endpoints: readonly EndpointSettings[];
  readonly pool: PoolSettings;
  readonly settings: Settings;
  readonly events: EventBus;
}

function diagnose(error: unknown): OpenFailure {
  if (!(error instanceof DatabaseError) || !error.transient) return 'permanent';
  return isServerFull(error) ? 'full' : 'outage';
}

/** The pool of one server, or of the candidates for the primary. */
export class SessionPool implements SessionSource {
  readonly name: string;
  readonly isPinned = false;
  readonly canRetry = true;
  /** Those of the session that was opened last. */
  latestFacts: ServerFacts | undefined;
  readonly #events: EventBus;
  readonly #explicitBegin: boolean;
  readonly #pool: Pool<Session>;
  readonly #connector: Connector;
  readonly #killers = new Map<EndpointSettings, SessionKiller>();
  readonly #beginPolicy = new BeginPolicy();
  readonly #sideUsers = new Set<AbortController>();
  /** Sockets outlive the request that caused them, and must not carry its async context. */
  readonly #detached = new AsyncResource('SessionPool');
  readonly #owner: SessionOwner;
  #downSince: number | undefined;
  #closed = false;

  constructor({ name, endpoints, pool, settings, events }: SessionPoolOptions) {
    this.name = name;
    this.#events = events;
    this.#explicitBegin = settings.transactions.explicitBegin;
    this.#connector = new Connector(endpoints, settings, (server) => {
      this.#pool.retireAll();
      events.emit({ type: 'failover', pool: name, server });
    });
    const listener: KillerListener = {
      checked: () => this.#pool.serveWaiters(),
      warn: (message) =>
        events.emit({ type: 'warning', pool: name, code: 'session-not-stopped', message }),
    };
    for (const endpoint of endpoints) {
      this.#killers.set(endpoint, new SessionKiller(endpoint, listener));
    }
    this.#owner = {
      kill: (target, scope) =>
        this.#detached.runInAsyncScope(() =>
          this.#killers.get(target.endpoint)!.kill(target, scope),
        ),
      broke: (session) => this.#pool.remove(session, 'broken'),
      closed: (session) => this.#pool.remove(session, 'discarded'),
      isWanted: () => this.#pool.hasWaiters,
      turnedReadOnly: (session) => {
        // Among several candidates, the connector announces the move itself.
        if (!this.#pool.retireGenerationOf(session) || endpoints.length > 1) return;
        events.emit({ type: 'failover', pool: name, server: session.server });
      },
    };
    this.#pool = new Pool(name, pool, {
      open: (signal) => this.#detached.runInAsyncScope(() => this.#open(signal)),
      check: (session) => session.check(pool.validationTimeoutMs, pool.validationQuery),
      close: (session, reason) => this.#close(session, reason),
      lingering: () => this.#currentKiller.lingering,
      diagnose,
      onLeak: (heldMs, stack) => events.emit({ type: 'leak', pool: name, heldMs, stack }),
    });
  }

  /** Whether the last attempt to connect failed, other than for lack of room. */
  get isDown(): boolean {
    return this.#downSince !== undefined;
  }

  get isOverloaded(): boolean {
    return this.#pool.isOverloaded;
  }

  get isExhausted(): boolean {
    return this.#pool.isExhausted;
  }

  /** Whether a COMMIT that was given up on is stuck on the server, as others then will be. */
  get commitsStall(): boolean {
    return this.#currentKiller.commitsStall;
  }

  get lastConnectError(): unknown {
    return this.#pool.lastOpenError;
  }

  stats(): PoolStats {
    return this.#pool.stats();
  }

  start(): void {
    this.#pool.start();
  }

  tryBorrow(profile: Profile): Session | undefined {
    const session = this.#pool.tryAcquire(
      this.#explicitBegin ? forExplicitBegin(profile) : profile,
    );
    if (session) {
      this.#beginPolicy.noteBorrow(profile !== PLAIN);
      if (this.#events.wants('acquire')) this.#reportAcquire(0);
    }
    return session;
  }

  borrow(
    profile: Profile,
    cancelToken: CancelToken | undefined,
    isHolder: boolean,
  ): Promise<Session> {
    this.#beginPolicy.noteBorrow(profile !== PLAIN);
    const borrowing = this.#pool.acquire(
      this.#explicitBegin ? forExplicitBegin(profile) : profile,
      cancelToken,
      isHolder,
    );
    if (this.#events.wants('acquire')) {
      const since = now();
      borrowing.then(
        () => this.#reportAcquire(now() - since),
        () => {},
      );
    }
    return borrowing;
  }

  begin(
    session: Session,
    mode: TransactionMode,
    cancelToken: CancelToken,
  ): Promise<void> | undefined {
    const explicitly =
      this.#explicitBegin ||
      (session.profile === PLAIN && !this.#beginPolicy.conversionPays(mode, this.#pool.hasChoice));
    const profile = explicitly ? withLockTimeout(PLAIN, mode.lockTimeoutMs) : profileFor(mode);
    return session.begin(mode, profile, explicitly, cancelToken);
  }

  giveBack(session: Session): Promise<void> | undefined {
    if (!session.isOpen) this.#pool.remove(session, 'discarded');
    else if (session.dirtyState === 'none') this.#pool.release(session);
    else return this.#cleanAndRelease(session);
    return undefined;
  }

  /** Runs `use` on a short-lived connection outside the pool, so a full pool cannot hold it up. */
  async withSideSession<Result>(
    use: (session: Session) => Promise<Result>,
    signal?: AbortSignal,
  ): Promise<Result> {
    if (this.#closed) throw new PoolClosedError(this.name);
    const user = new AbortController();
    const stopListening = signal && onAbort(signal, (reason) => user.abort(reason));
    this.#sideUsers.add(user);
    try {
      const owner = { ...this.#owner, broke: () => {} };
      const session = await this.#detached.runInAsyncScope(() =>
        this.#connector.open(owner, user.signal),
      );
      onAbort(user.signal, (reason) => session.close(reason));
      return await use(session);
    } finally {
      user.abort();
      stopListening?.();
      this.#sideUsers.delete(user);
    }
  }

  /** Closes every connection at once. Statements still running are stopped on the server. */
  async close(): Promise<void> {
    this.#closed = true;
    this.#pool.close();
    this.#connector.close();
    for (const user of this.#sideUsers) user.abort(new PoolClosedError(this.name));
    await Promise.all([...this.#killers.values()].map((killer) => killer.close(KILL_GRACE_MS)));
  }

  /** Sessions left on a former primary take no room on this one. */
  get #currentKiller(): SessionKiller {
    return this.#killers.get(this.#connector.endpoint)!;
  }

  async #open(signal: AbortSignal): Promise<Session> {
    let session: Session;
    try {
      session = await this.#connector.open(this.#owner, signal);
    } catch (error) {
      if (!signal.aborted && !isServerFull(error)) this.#reportDown(error);
      throw error;
    }
    this.latestFacts = session.facts;
    this.#currentKiller.tryNow();
    this.#events.emit({ type: 'connection-opened', pool: this.name, server: session.server });
    if (this.#downSince !== undefined) {
      const downMs = now() - this.#downSince;
      this.#downSince = undefined;
      this.#events.emit({ type: 'up', pool: this.name, downMs });
    }
    return session;
  }

  #close(session: Session, reason: CloseReason): void {
    session.close(
      reason === 'shutdown'
        ? new PoolClosedError(this.name)
        : new ConnectionError('The pool closed the connection.', { transient: true }),
    );
    this.#events.emit({ type: 'connection-closed', pool: this.name, reason });
  }

  async #cleanAndRelease(session: Session): Promise<void> {
    const isClean = await this.#detached.runInAsyncScope(() => session.clean());
    if (isClean) this.#pool.release(session);
    else this.#pool.remove(session, 'discarded');
  }

  #reportAcquire(waitMs: number): void {
    this.#events.emit({ type: 'acquire', pool: this.name, waitMs });
  }

  #reportDown(error: unknown): void {
    if (this.#downSince !== undefined) return;
    this.#downSince = now();
    const message = error instanceof ConnectionError ? error.message : describeError(error);
    this.#events.emit({ type: 'down', pool: this.name, error: summarizeError(error), message });
  }
}
