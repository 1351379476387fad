import type { EndpointSettings } from '../../config/settings.js';
import { QueryError } from '../../errors/query-errors.js';
import { settlesWithin } from '../../support/timing/within.js';
import { clearTimeout, now, setTimeout } from '../../support/timing/clock.js';
import type { Connection } from './connection.js';
import { openConnection } from './open-connection.js';
import { readIdentity, readServerFacts, type ServerFacts } from './server-facts.js';

const RETRY_AFTER_MS = 1_000;
const GIVE_UP_AFTER_MS = 300_000;

/** A session on a server. Without an identity it cannot be told from another, and is left alone. */
export interface Target {
  readonly endpoint: EndpointSettings;
  readonly threadId: number;
  readonly identity: string | undefined;
}

interface Order {
  readonly target: Target;
  readonly scope: 'query' | 'connection';
  readonly expiresAt: number;
  readonly done: () => void;
}

/**
 * Stops work on the server, which closing a socket does not. It uses a connection of its own, so
 * a full pool is no obstacle, and one for all pending orders, so an outage brings no stampede.
 */
export class SessionKiller {
  readonly #shutdown = new AbortController();
  #orders: Order[] = [];
  /** Sessions that may still hold locks, on a server that could not be reached. */
  #postponed: Order[] = [];
  #running: Promise<void> | undefined;
  #retryTimer: NodeJS.Timeout | undefined;

  /** Resolves once the kill was carried out or could not be. It never rejects. */
  kill(target: Target, scope: Order['scope']): Promise<void> {
    return new Promise((done) => {
      if (target.identity === undefined || this.#shutdown.signal.aborted) return done();
      this.#orders.push({ target, scope, expiresAt: now() + GIVE_UP_AFTER_MS, done });
      this.#running ??= this.#run();
    });
  }

  retryPostponed(): void {
    clearTimeout(this.#retryTimer);
    this.#retryTimer = undefined;
    this.#orders.push(...this.#postponed.splice(0).filter(({ expiresAt }) => expiresAt > now()));
    if (this.#orders.length > 0) this.#running ??= this.#run();
  }

  /** Gives pending orders a moment, then stops. */
  async close(graceMs: number): Promise<void> {
    if (this.#running) await settlesWithin(this.#running, graceMs);
    this.#shutdown.abort();
    clearTimeout(this.#retryTimer);
  }

  async #run(): Promise<void> {
    do {
      const { endpoint } = this.#orders[0]!.target;
      const batch = this.#orders.filter(({ target }) => target.endpoint === endpoint);
      this.#orders = this.#orders.filter(({ target }) => target.endpoint !== endpoint);
      await openConnection(endpoint, this.#shutdown.signal, async (connection) => {
        const facts = await readServerFacts(connection);
        // Each leaves the batch when done. If the deadline passes, the next try starts further on.
        while (batch[0]) {
          await carryOut(batch[0], connection, facts);
          batch.shift()?.done();
        }
        connection.close(undefined);
      }).catch(() => this.#postpone(batch));
      for (const order of batch) order.done();
    } while (this.#orders.length > 0);
    this.#running = undefined;
  }

  #postpone(batch: readonly Order[]): void {
    if (this.#shutdown.signal.aborted) return;
    // A late KILL QUERY would hit a later statement.
    this.#postponed.push(...batch.filter(({ scope }) => scope === 'connection'));
    this.#retryTimer ??= setTimeout(() => this.retryPostponed(), RETRY_AFTER_MS).unref();
  }
}

/** The check and the kill share a connection, so no restart can come between them. */
async function carryOut(
  { target, scope }: Order,
  connection: Connection,
  facts: ServerFacts,
): Promise<void> {
  if ((await readIdentity(connection, facts, target.threadId)) !== target.identity) return;
  try {
    await connection.query(`kill ${scope} ${target.threadId}`, { timeoutMs: 0 });
  } catch (error) {
    // The session ended by itself meanwhile.
    if (!(error instanceof QueryError)) throw error;
  }
}
