import { streamIsOpen } from '../../errors/refusals.js';
import type { CancelToken } from '../../support/timing/cancel-token.js';
import { PLAIN, type Profile, type TransactionMode, withLockTimeout } from './profile.js';
import type { SessionSource } from './session-source.js';
import type { Session } from './session.js';

/** Borrows one session at first use and keeps it until `release`, as `db.connection()` promises. */
export class PinnedSource implements SessionSource {
  readonly isPinned = true;
  readonly #source: SessionSource;
  #session: Session | undefined;
  #isLent = false;
  #isSettled = false;
  #isReleased = false;

  constructor(source: SessionSource) {
    this.#source = source;
  }

  /** Until something has relied on the session, another one serves as well. */
  get canRetry(): boolean {
    return !this.#isSettled;
  }

  tryBorrow(): Session | undefined {
    if (this.#isLent) throw streamIsOpen();
    this.#session ??= this.#source.tryBorrow(PLAIN);
    this.#isLent = this.#session !== undefined;
    return this.#session;
  }

  async borrow(
    _: Profile,
    cancelToken: CancelToken | undefined,
    isHolder: boolean,
  ): Promise<Session> {
    this.#isLent = true;
    try {
      return (this.#session ??= await this.#source.borrow(PLAIN, cancelToken, isHolder));
    } finally {
      this.#isLent = this.#session !== undefined;
    }
  }

  begin(
    session: Session,
    mode: TransactionMode,
    cancelToken: CancelToken,
  ): Promise<void> | undefined {
    return session.begin(mode, withLockTimeout(PLAIN, mode.lockTimeoutMs), true, cancelToken);
  }

  giveBack(session: Session, wasUndone = false): Promise<void> | undefined {
    this.#isLent = false;
    // From then on, losing the session fails every statement instead of silently changing it.
    this.#isSettled ||= !wasUndone && !session.wasReclaimed;
    if (!this.#isSettled || this.#isReleased) return this.#drop();
    session.isReliedOn = true;
    return session.isOpen ? undefined : this.#source.giveBack(session);
  }

  /** A session that is still lent goes back when its borrower is done. */
  release(): Promise<void> | undefined {
    this.#isReleased = true;
    if (this.#session) this.#session.isReliedOn = false;
    return this.#isLent ? undefined : this.#drop();
  }

  #drop(): Promise<void> | undefined {
    const session = this.#session;
    this.#session = undefined;
    return session && this.#source.giveBack(session);
  }
}
