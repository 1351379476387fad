import { PLAIN, type Profile, type TransactionMode } from '../../../connection/mysql/profile.js';
import type { Session } from '../../../connection/mysql/session.js';
import type { Runtime } from '../../../connection/runtime/runtime.js';
import { PoolOverloadError, PoolTimeoutError } from '../../../errors/connection-errors.js';
import { CancelToken } from '../../../support/timing/cancel-token.js';
import { responsiveTime } from '../../../support/timing/responsive-time.js';
import {
  currentContext,
  type Lender,
  suspendedTransaction,
} from '../../../transaction/state/context.js';
import type { ConnectionBudget, ConnectionRequest } from './connection-budget.js';

const BUSY_POOL_PAUSE_MS = 50;

/** The pool as one attempt at a message sees it: within the budget, and with the wait measured. */
export class HandlerSource implements Lender {
  readonly runtime: Runtime;
  readonly isPinned = false;
  readonly canRetry = true;
  readonly #budget: ConnectionBudget;
  readonly #topic: string;
  /** Each loan is an object, as the same session may be borrowed again later. */
  readonly #loans = new Map<Session, { readonly isForTransaction: boolean }>();
  readonly #requests = new Set<ConnectionRequest>();
  #users = 0;
  #waitedMs = 0;
  #waitingSince: number | undefined;

  constructor(runtime: Runtime, budget: ConnectionBudget, topic: string) {
    this.runtime = runtime;
    this.#budget = budget;
    this.#topic = topic;
  }

  /** A timer or socket that a handler opens keeps its async context, but is the app's afterwards. */
  get isActive(): boolean {
    return this.#users > 0;
  }

  get waitedMs(): number {
    const since = this.#waitingSince;
    return this.#waitedMs + (since === undefined ? 0 : responsiveTime() - since);
  }

  async activeDuring<Result>(work: () => Result | Promise<Result>): Promise<Result> {
    this.#users++;
    try {
      return await work();
    } finally {
      this.#users--;
    }
  }

  tryBorrow(profile: Profile): Session | undefined {
    // Queries that start together must all ask before one is served, or they would seem to keep it.
    if (profile === PLAIN || !this.#budget.tryTake(this.#topic)) return undefined;
    const session = this.runtime.primary.tryBorrow(profile);
    if (session) this.#noteLoan(session, profile);
    else this.#budget.giveBack(this.#topic);
    return session;
  }

  async borrow(
    profile: Profile,
    cancelToken: CancelToken | undefined,
    isHolder: boolean,
  ): Promise<Session> {
    const request = this.#newRequest();
    this.#requests.add(request);
    this.#measureWait();
    try {
      await this.#budget.take(request, cancelToken);
      const session = await this.#borrowFromPool(profile, cancelToken, isHolder);
      this.#noteLoan(session, profile);
      return session;
    } finally {
      this.#requests.delete(request);
      this.#measureWait();
    }
  }

  begin(session: Session, mode: TransactionMode, token: CancelToken): Promise<void> | undefined {
    // The transaction may be one that a waiting request has suspended.
    if (this.#requests.size > 0) {
      this.#measureWait();
      this.#budget.serve();
    }
    return this.runtime.primary.begin(session, mode, token);
  }

  giveBack(session: Session): Promise<void> | undefined {
    const cleaning = this.runtime.primary.giveBack(session);
    // A pinned session that breaks comes back twice.
    if (!this.#loans.delete(session)) return cleaning;
    this.#measureWait();
    if (cleaning) return cleaning.then(() => this.#budget.giveBack(this.#topic));
    this.#budget.giveBack(this.#topic);
    return undefined;
  }

  /**
   * A caller keeps the connections of the transactions that it has suspended. It may also keep one
   * that the handler has outside a transaction, as a stream or `db.connection()` does.
   */
  #newRequest(): ConnectionRequest {
    const suspended = suspendedTransaction(currentContext(), this.runtime);
    const plainLoans = [...this.#loans].filter(([, loan]) => !loan.isForTransaction);
    const kept = (): Session[] => {
      const sessions = plainLoans.flatMap(([session, loan]) =>
        this.#loans.get(session) === loan ? [session] : [],
      );
      for (let outer = suspended; outer; outer = outer.suspended) {
        if (outer.session && this.#loans.has(outer.session)) sessions.push(outer.session);
      }
      return [...new Set(sessions)];
    };
    return { topic: this.#topic, kept };
  }

  /** Waits out a pool that the app keeps busy, since to give up would repeat the handler. */
  async #borrowFromPool(
    profile: Profile,
    cancelToken: CancelToken | undefined,
    isHolder: boolean,
  ): Promise<Session> {
    const { primary, settings } = this.runtime;
    try {
      for (;;) {
        try {
          return await primary.borrow(profile, cancelToken, isHolder);
        } catch (error) {
          const isBusy = error instanceof PoolTimeoutError || error instanceof PoolOverloadError;
          if (!isBusy || primary.isDown || this.#budget.taken > settings.pool.max) throw error;
        }
        await (cancelToken ?? new CancelToken()).sleep(BUSY_POOL_PAUSE_MS);
      }
    } catch (error) {
      this.#budget.giveBack(this.#topic);
      throw error;
    }
  }

  #noteLoan(session: Session, profile: Profile): void {
    this.#loans.set(session, { isForTransaction: profile !== PLAIN });
    this.#measureWait();
  }

  /** The handler waits while it has asked for a connection, and has none that it could work with. */
  #measureWait(): void {
    if (this.#requests.size === 0 && this.#waitingSince === undefined) return;
    const kept = new Set([...this.#requests].flatMap((request) => request.kept()));
    const isWaiting = this.#requests.size > 0 && kept.size === this.#loans.size;
    this.#waitedMs = this.waitedMs;
    this.#waitingSince = isWaiting ? responsiveTime() : undefined;
  }
}
