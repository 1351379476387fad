import { PinnedSource } from '../connection/mysql/pinned-source.js';
import type { Profile } from '../connection/mysql/profile.js';
import type { SessionSource } from '../connection/mysql/session-source.js';
import type { Session } from '../connection/mysql/session.js';
import { CancelToken, onAbort } from '../support/timing/cancel-token.js';

/** For `db.connection().execute(fn, { signal })`. As in Kysely, the signal ends only the wait for the connection. */
export class AbortablePinnedSource extends PinnedSource {
  readonly #signal: AbortSignal;

  constructor(source: SessionSource, signal: AbortSignal) {
    super(source);
    this.#signal = signal;
  }

  override async borrow(
    profile: Profile,
    cancelToken: CancelToken | undefined,
    isHolder: boolean,
  ): Promise<Session> {
    this.#signal.throwIfAborted();
    const token = cancelToken ?? new CancelToken();
    const stopListening = onAbort(this.#signal, (reason) => token.cancel(reason));
    return await super.borrow(profile, token, isHolder).finally(stopListening);
  }
}
