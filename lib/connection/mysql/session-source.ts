import type { CancelToken } from '../../support/timing/cancel-token.js';
import type { Profile, TransactionMode } from './profile.js';
import type { Session } from './session.js';

/** Where statements and transactions get their connection. */
export interface SessionSource {
  /** Every borrow gets the same session, which its user expects to keep its state. */
  readonly isPinned: boolean;
  /** Whether a statement may start over, perhaps on another session. */
  readonly canRetry: boolean;
  /** Lends a session if that takes no wait, preferably one with this profile. */
  tryBorrow(profile: Profile): Session | undefined;
  /** `isHolder` says that the caller keeps another session while it waits. */
  borrow(
    profile: Profile,
    cancelToken: CancelToken | undefined,
    isHolder: boolean,
  ): Promise<Session>;
  /** Starts a transaction on a borrowed session. Returns nothing if that takes no round trip. */
  begin(
    session: Session,
    mode: TransactionMode,
    cancelToken: CancelToken,
  ): Promise<void> | undefined;
  /**
   * Returns a promise, which never rejects, only if the session has to be cleaned first.
   * `wasUndone` says that nothing the borrower did has had an effect.
   */
  giveBack(session: Session, wasUndone?: boolean): Promise<void> | undefined;
}
