import { PLAIN, type TransactionMode, withLockTimeout } from '../../../connection/mysql/profile.js';
import type { SessionSource } from '../../../connection/mysql/session-source.js';
import type { Session } from '../../../connection/mysql/session.js';
import type { Runtime } from '../../../connection/runtime/runtime.js';
import type { CancelToken } from '../../../support/timing/cancel-token.js';
import {
  currentContext,
  scopeOf,
  suspendedTransaction,
} from '../../../transaction/state/context.js';
import type { SharedConnection } from './shared-connection.js';
import { StandInSession } from './stand-in-session.js';

/** Lends a stand-in to everyone at once. They wait only when they come to use it. */
export class StandInSource implements SessionSource {
  readonly isPinned = false;
  readonly canRetry = true;
  readonly #runtime: Runtime;
  readonly #connection: () => SharedConnection;

  constructor(runtime: Runtime, connection: () => SharedConnection) {
    this.#runtime = runtime;
    this.#connection = connection;
  }

  tryBorrow(): Session {
    const session: Pick<Session, keyof Session> = new StandInSession(
      this.#connection(),
      this.#transactionsAround(),
    );
    return session as Session;
  }

  async borrow(): Promise<Session> {
    return this.tryBorrow();
  }

  begin(session: Session, mode: TransactionMode, owner: CancelToken): Promise<void> | undefined {
    return session.begin(mode, withLockTimeout(PLAIN, mode.lockTimeoutMs), true, owner);
  }

  giveBack(session: Session): undefined {
    session.close(undefined);
  }

  /** Each is named by its interruption, which is all that a session gets to see of it. */
  #transactionsAround(): Set<CancelToken> {
    const context = currentContext();
    const around = new Set<CancelToken>();
    let transaction =
      scopeOf(context, this.#runtime)?.transaction ?? suspendedTransaction(context, this.#runtime);
    for (; transaction; transaction = transaction.suspended) around.add(transaction.cancelToken);
    return around;
  }
}
