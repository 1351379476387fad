import type { Credentials } from '../../config/options.js';
import type { EndpointSettings } from '../../config/settings.js';
import { ConnectionError } from '../../errors/connection-errors.js';
import { QueryError } from '../../errors/query-errors.js';
import { describeError } from '../../errors/summary.js';
import { backoffMs } from '../../support/timing/backoff.js';
import { clearTimeout, now, setTimeout } from '../../support/timing/clock.js';
import { settlesByWallClock } from '../../support/timing/within.js';
import type { Connection } from './connection.js';
import { withUserOf } from './credentials.js';
import { describeEndpoint, openConnection } from './open-connection.js';
import { readServerFacts, type ServerFacts } from './server-facts.js';
import { findSession, isCommitting, type SessionIdentity } from './session-identity.js';

const FIRST_PAUSE_MS = 10;
const LONGEST_PAUSE_MS = 1_000;
const GIVE_UP_AFTER_MS = 300_000;
/** A COMMIT that was under way when its connection broke gets this long to finish. */
const STALLED_AFTER_MS = 100;
const QUIET_AFTER_WARNING_MS = 60_000;
const NO_SUCH_THREAD = 1094;

/** A session on a server. Without an identity it cannot be told from another, and is left alone. */
export interface Target {
  readonly endpoint: EndpointSettings;
  readonly login: Credentials;
  readonly identity: SessionIdentity | undefined;
}

export interface KillerListener {
  /** `lingering` may have fallen. */
  checked(): void;
  warn(message: string): void;
}

interface KillRequest {
  readonly target: Target;
  readonly scope: 'query' | 'connection';
  readonly since: number;
  readonly done: () => void;
  /** When the server last accepted a KILL for it. */
  killedAt: number | undefined;
  /** The last attempt could not find out whether the session is still there. */
  isOutOfSight: boolean;
}

/**
 * Stops work on one server, which closing a socket does not, and watches a closed session until it
 * is gone. It uses a connection of its own, so a full pool is no obstacle, and one at a time, so an
 * outage opens no flood of them.
 */
export class SessionKiller {
  readonly #endpoint: EndpointSettings;
  readonly #listener: KillerListener;
  readonly #shutdown = new AbortController();
  readonly #requests = new Set<KillRequest>();
  #running: Promise<void> | undefined;
  #isDue = false;
  #rounds = 0;
  #timer: NodeJS.Timeout | undefined;
  #stallSeenAt = -Infinity;
  #warnedAt = -Infinity;

  constructor(endpoint: EndpointSettings, listener: KillerListener) {
    this.#endpoint = endpoint;
    this.#listener = listener;
  }

  /**
   * Closed sessions that still take room on the server. Those out of sight do not count, or a
   * server that is gone would keep the pool from using the one that took its address.
   */
  get lingering(): number {
    let count = 0;
    for (const { scope, isOutOfSight } of this.#requests) {
      if (scope === 'connection' && !isOutOfSight) count++;
    }
    return count;
  }

  /** Whether a killed session was still in its COMMIT, at most two rounds ago. */
  get commitsStall(): boolean {
    return now() - this.#stallSeenAt < 2 * LONGEST_PAUSE_MS;
  }

  /** Resolves once the KILL was sent or could not be. It never rejects. */
  kill(target: Target, scope: KillRequest['scope']): Promise<void> {
    return new Promise((done) => {
      if (this.#shutdown.signal.aborted) return done();
      if (target.identity === undefined) {
        this.#warn('It cannot be identified for KILL, as behind some proxies.');
        return done();
      }
      const since = now();
      this.#requests.add({ target, scope, since, done, killedAt: undefined, isOutOfSight: false });
      this.#rounds = 0;
      this.tryNow();
    });
  }

  tryNow(): void {
    if (this.#requests.size === 0) return;
    clearTimeout(this.#timer);
    this.#isDue = true;
    this.#running ??= this.#run();
  }

  /** Gives pending kills a moment, then stops. */
  async close(graceMs: number): Promise<void> {
    if (this.#running) await settlesByWallClock(this.#running, graceMs);
    if ([...this.#requests].some(({ killedAt }) => killedAt === undefined)) {
      this.#warn('The app shut down before a KILL could be sent.');
    }
    for (const request of this.#requests) this.#finish(request);
    this.#shutdown.abort();
    clearTimeout(this.#timer);
  }

  async #run(): Promise<void> {
    while (this.#isDue) {
      this.#isDue = false;
      // Newest first, so that sessions which cannot be killed hold up no other.
      const requests = [...this.#requests].reverse();
      for (const user of new Set(requests.map(({ target }) => target.login.user))) {
        await this.#killAll(requests.filter(({ target }) => target.login.user === user));
        this.#listener.checked();
      }
    }
    this.#running = undefined;
    if (this.#requests.size === 0) return;
    const pauseMs =
      this.lingering > 0
        ? backoffMs(this.#rounds++, FIRST_PAUSE_MS, LONGEST_PAUSE_MS)
        : LONGEST_PAUSE_MS;
    this.#timer = setTimeout(() => this.tryNow(), pauseMs).unref();
  }

  /** The requests are of one user, since an account sees and kills only its own sessions. */
  async #killAll(requests: readonly KillRequest[]): Promise<void> {
    const endpoint = withUserOf(this.#endpoint, requests[0]!.target.login);
    const left = [...requests];
    try {
      await openConnection(endpoint, this.#shutdown.signal, async (connection) => {
        const facts = await readServerFacts(connection);
        for (; left[0]; left.shift()) await this.#carryOut(left[0], connection, facts);
        connection.close(undefined);
      });
    } catch (error) {
      this.#warn(error instanceof ConnectionError ? error.message : `${describeError(error)}.`);
      for (const request of left) request.isOutOfSight = true;
    }
    for (const request of requests) {
      const { scope, since, killedAt = since, done } = request;
      // A late KILL QUERY would hit a later statement.
      if (scope === 'query' || now() - killedAt > GIVE_UP_AFTER_MS) this.#finish(request);
      else done();
    }
  }

  /** The check and the kill share a connection, so no restart can come between them. */
  async #carryOut(request: KillRequest, connection: Connection, facts: ServerFacts): Promise<void> {
    const threadId = await findSession(connection, facts, request.target.identity!);
    if (threadId === undefined) return this.#finish(request);
    request.isOutOfSight = false;
    const hasSurvived = request.killedAt !== undefined && now() - request.since > STALLED_AFTER_MS;
    if (hasSurvived && (await isCommitting(connection, threadId))) {
      this.#stallSeenAt = now();
      this.#warn('The server has not finished its COMMIT. Is a disk full, or replication stuck?');
    }
    try {
      await connection.query(`kill ${request.scope} ${threadId}`, { timeoutMs: 0 });
      request.killedAt = now();
      request.done();
    } catch (error) {
      if (!(error instanceof QueryError)) throw error;
      if (error.errno === NO_SUCH_THREAD) this.#finish(request);
      else this.#warn(`The server refused the KILL with ${describeError(error)}.`);
    }
  }

  #finish(request: KillRequest): void {
    this.#requests.delete(request);
    request.done();
  }

  #warn(reason: string): void {
    if (this.#shutdown.signal.aborted || now() - this.#warnedAt < QUIET_AFTER_WARNING_MS) return;
    this.#warnedAt = now();
    const server = describeEndpoint(this.#endpoint);
    this.#listener.warn(
      `A session on ${server} could not be stopped, and may still hold locks. ${reason}`,
    );
  }
}
