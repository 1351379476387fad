import type { Profile, TransactionMode } from '../../../connection/mysql/profile.js';
import type { SessionPool } from '../../../connection/mysql/session-pool.js';
import type { SessionSource } from '../../../connection/mysql/session-source.js';
import type { Session } from '../../../connection/mysql/session.js';
import type { Runtime } from '../../../connection/runtime/runtime.js';
import { PoolTimeoutError } from '../../../errors/connection-errors.js';
import type { CancelToken } from '../../../support/timing/cancel-token.js';
import { startDeadline } from '../../../support/timing/deadline-timer.js';

interface Waiter {
  readonly topic: string;
  admit(): void;
}

/**
 * Keeps all handlers to half of the pool. Among several topics, one gets another connection only
 * while it holds fewer than are free, so a topic that hangs leaves some for the others.
 */
export class ConnectionBudget {
  readonly #runtime: Runtime;
  readonly #held: Map<string, number>;
  readonly #waiters = new Set<Waiter>();
  #free: number;

  constructor(runtime: Runtime, topics: readonly string[]) {
    this.#runtime = runtime;
    this.#held = new Map(topics.map((topic) => [topic, 0]));
    this.#free = Math.ceil(runtime.settings.pool.max / 2);
  }

  tryTake(topic: string): boolean {
    const held = this.#held.get(topic)!;
    if (this.#free <= (this.#held.size > 1 ? held : 0)) return false;
    this.#held.set(topic, held + 1);
    this.#free--;
    return true;
  }

  take(topic: string, cancelToken: CancelToken | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      cancelToken?.throwIfCancelled();
      if (this.tryTake(topic)) return resolve();
      const leave = (): void => {
        this.#waiters.delete(waiter);
        cancelDeadline();
        if (cancelToken) cancelToken.handler = undefined;
      };
      const fail = (reason: unknown): void => (leave(), reject(reason));
      const waiter = { topic, admit: () => (leave(), resolve()) };
      const { acquireTimeoutMs } = this.#runtime.settings.pool;
      const cancelDeadline = startDeadline(acquireTimeoutMs, () => {
        const message = `Outbox handlers held their half of the pool for ${acquireTimeoutMs} ms.`;
        fail(new PoolTimeoutError(message, this.#runtime.primary.stats()));
      });
      if (cancelToken) cancelToken.handler = fail;
      this.#waiters.add(waiter);
    });
  }

  giveBack(topic: string): void {
    this.#held.set(topic, this.#held.get(topic)! - 1);
    this.#free++;
    for (const waiter of this.#waiters) {
      if (this.#free === 0) return;
      if (this.tryTake(waiter.topic)) waiter.admit();
    }
  }
}

/** The pool as one attempt at a message sees it. */
export class BudgetedSource implements SessionSource {
  readonly isPinned = false;
  readonly canRetry = true;
  /** The handler asked for a connection and got none, so its failure is not its own. */
  wasRefused = false;
  readonly #pool: SessionPool;
  readonly #budget: ConnectionBudget;
  readonly #topic: string;

  constructor(pool: SessionPool, budget: ConnectionBudget, topic: string) {
    this.#pool = pool;
    this.#budget = budget;
    this.#topic = topic;
  }

  tryBorrow(profile: Profile): Session | undefined {
    if (!this.#budget.tryTake(this.#topic)) return undefined;
    const session = this.#pool.tryBorrow(profile);
    if (!session) this.#budget.giveBack(this.#topic);
    return session;
  }

  async borrow(
    profile: Profile,
    cancelToken: CancelToken | undefined,
    isHolder: boolean,
  ): Promise<Session> {
    this.wasRefused = true;
    await this.#budget.take(this.#topic, cancelToken);
    try {
      cancelToken?.throwIfCancelled();
      const session = await this.#pool.borrow(profile, cancelToken, isHolder);
      this.wasRefused = false;
      return session;
    } catch (error) {
      this.#budget.giveBack(this.#topic);
      throw error;
    }
  }

  begin(session: Session, mode: TransactionMode, token: CancelToken): Promise<void> | undefined {
    return this.#pool.begin(session, mode, token);
  }

  giveBack(session: Session): Promise<void> | undefined {
    const cleaning = this.#pool.giveBack(session);
    this.#budget.giveBack(this.#topic);
    return cleaning;
  }
}
