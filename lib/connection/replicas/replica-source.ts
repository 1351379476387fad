import type { Profile, TransactionMode } from '../mysql/profile.js';
import type { SessionSource } from '../mysql/session-source.js';
import type { Session } from '../mysql/session.js';
import type { CancelToken } from '../../support/timing/cancel-token.js';
import type { ReplicaSet } from './replica-set.js';
import type { Replica } from './replica.js';

/** Finds the one connection of one attempt: on a replica if any will do, else on the primary. */
export class ReplicaSource implements SessionSource {
  readonly isPinned = false;
  readonly canRetry = true;
  readonly #replicas: ReplicaSet;
  readonly #primary: SessionSource;
  /** Undefined stands for the primary. */
  #chosen: Replica | undefined;

  constructor(replicas: ReplicaSet, primary: SessionSource) {
    this.#replicas = replicas;
    this.#primary = primary;
  }

  tryBorrow(profile: Profile): Session | undefined {
    this.#chosen = this.#replicas.choose([]);
    return (this.#chosen ?? this.#primary).tryBorrow(profile);
  }

  async borrow(
    profile: Profile,
    cancelToken: CancelToken | undefined,
    isHolder: boolean,
  ): Promise<Session> {
    const tried: Replica[] = [];
    if (!this.#chosen?.isUp) this.#chosen = this.#replicas.choose(tried);
    while (this.#chosen) {
      const session = await this.#chosen.borrow(profile, cancelToken, isHolder);
      if (session) return session;
      tried.push(this.#chosen);
      this.#chosen = this.#replicas.choose(tried);
    }
    return this.#primary.borrow(profile, cancelToken, isHolder);
  }

  begin(
    session: Session,
    mode: TransactionMode,
    cancelToken: CancelToken,
  ): Promise<void> | undefined {
    return (this.#chosen?.pool ?? this.#primary).begin(session, mode, cancelToken);
  }

  giveBack(session: Session, wasUndone?: boolean): Promise<void> | undefined {
    return (this.#chosen ?? this.#primary).giveBack(session, wasUndone);
  }
}
