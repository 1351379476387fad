import type { EndpointSettings } from '../../config/settings.js';
import { QueryError } from '../../errors/query-errors.js';
import { settlesWithin } from '../../support/timing/within.js';
import { clearTimeout, now, setTimeout } from '../../support/timing/clock.js';
import type { Connection } from './connection.js';
import { openConnection } from './open-connection.js';
import { readServerFacts, type ServerFacts } from './server-facts.js';
import { findSession, type SessionIdentity } from './session-identity.js';

const RETRY_AFTER_MS = 1_000;
const GIVE_UP_AFTER_MS = 300_000;

/** A session on a server. Without an identity it cannot be told from another, and is left alone. */
export interface Target {
  readonly endpoint: EndpointSettings;
  readonly identity: SessionIdentity | undefined;
}

interface KillRequest {
  readonly target: Target;
  readonly scope: 'query' | 'connection';
  readonly expiresAt: number;
  readonly done: () => void;
}

/**
 * Stops work on the server, which closing a socket does not. It uses a connection of its own, so
 * a full pool is no obstacle, and one for all pending kills, so an outage opens no flood of them.
 */
export class SessionKiller {
  readonly #shutdown = new AbortController();
  #pending: KillRequest[] = [];
  /** Sessions that may still hold locks, on a server that could not be reached. */
  #postponed: KillRequest[] = [];
  #running: Promise<void> | undefined;
  #retryTimer: NodeJS.Timeout | undefined;

  /** Resolves once the kill was carried out or could not be. It never rejects. */
  kill(target: Target, scope: KillRequest['scope']): Promise<void> {
    return new Promise((done) => {
      if (target.identity === undefined || this.#shutdown.signal.aborted) return done();
      this.#pending.push({ target, scope, expiresAt: now() + GIVE_UP_AFTER_MS, done });
      this.#running ??= this.#run();
    });
  }

  retryPostponed(): void {
    clearTimeout(this.#retryTimer);
    this.#retryTimer = undefined;
    this.#pending.push(...this.#postponed.splice(0).filter(({ expiresAt }) => expiresAt > now()));
    if (this.#pending.length > 0) this.#running ??= this.#run();
  }

  /** Gives pending kills a moment, then stops. */
  async close(graceMs: number): Promise<void> {
    if (this.#running) await settlesWithin(this.#running, graceMs);
    this.#shutdown.abort();
    clearTimeout(this.#retryTimer);
  }

  async #run(): Promise<void> {
    do {
      const { endpoint } = this.#pending[0]!.target;
      const batch = this.#pending.filter(({ target }) => target.endpoint === endpoint);
      this.#pending = this.#pending.filter(({ target }) => target.endpoint !== endpoint);
      await openConnection(endpoint, this.#shutdown.signal, async (connection) => {
        const facts = await readServerFacts(connection);
        // Each leaves the batch when done. If the deadline passes, the next try starts further on.
        while (batch[0]) {
          await carryOut(batch[0], connection, facts);
          batch.shift()?.done();
        }
        connection.close(undefined);
      }).catch(() => this.#postpone(batch));
      for (const request of batch) request.done();
    } while (this.#pending.length > 0);
    this.#running = undefined;
  }

  #postpone(batch: readonly KillRequest[]): void {
    if (this.#shutdown.signal.aborted) return;
    // A late KILL QUERY would hit a later statement.
    this.#postponed.push(...batch.filter(({ scope }) => scope === 'connection'));
    this.#retryTimer ??= setTimeout(() => this.retryPostponed(), RETRY_AFTER_MS).unref();
  }
}

/** The check and the kill share a connection, so no restart can come between them. */
async function carryOut(
  { target, scope }: KillRequest,
  connection: Connection,
  facts: ServerFacts,
): Promise<void> {
  const threadId = await findSession(connection, facts, target.identity!);
  if (threadId === undefined) return;
  try {
    await connection.query(`kill ${scope} ${threadId}`, { timeoutMs: 0 });
  } catch (error) {
    // The session ended by itself meanwhile.
    if (!(error instanceof QueryError)) throw error;
  }
}
