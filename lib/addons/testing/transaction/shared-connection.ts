import { StatementRefusedError } from '../../../errors/input-errors.js';
import { TransactionClosedError } from '../../../errors/transaction-errors.js';
import { describeError } from '../../../errors/summary.js';
import type { Session } from '../../../connection/mysql/session.js';
import type { CancelToken } from '../../../support/timing/cancel-token.js';
import { startDeadline } from '../../../support/timing/deadline-timer.js';
import type { Frame } from './frame.js';

/** What reaches the server, or stands for it. */
export interface RealConnection extends Pick<
  Session,
  'server' | 'facts' | 'inTransaction' | 'control' | 'execute'
> {
  /** Why it runs none of the app's statements, if so. */
  readonly refusal?: string;
}

export interface Claim {
  /** Whether the claimant's work may go on top of this frame's. */
  readonly mayJoin: (top: Frame) => boolean;
  readonly cancelToken?: CancelToken | undefined;
  /** It waits without a limit, as no caller waits for it. */
  readonly isCleanUp?: boolean;
}

/**
 * One connection for all of an app's work. While a transaction is open only it and the work inside
 * it get a turn, so no other sees its writes or is undone with them.
 */
export class SharedConnection {
  readonly link: RealConnection;
  /** The app's open transactions. Each is inside the one before it. */
  readonly frames: Frame[] = [];
  readonly #maxWaitMs: number;
  readonly #waiting = new Set<{ claim: Claim; pass: () => void }>();
  #isBusy = false;
  #whyEnded: (() => Error) | undefined;
  #savepoints = 0;

  constructor(link: RealConnection, maxWaitMs: number) {
    this.link = link;
    this.#maxWaitMs = maxWaitMs;
  }

  newSavepointName(): string {
    return `steady_test_${++this.#savepoints}`;
  }

  /** Runs `work` with the connection to itself. */
  async use<Result>(claim: Claim, work: () => Promise<Result>): Promise<Result> {
    claim.cancelToken?.throwIfCancelled();
    if (this.#mayPass(claim)) this.#isBusy = true;
    else await this.#wait(claim);
    try {
      if (this.#whyEnded) throw this.#whyEnded();
      return await this.#watchingForLoss(work);
    } finally {
      this.#isBusy = false;
      this.#advance();
    }
  }

  /** Fails all work from now on. */
  end(reason: () => Error): void {
    this.#whyEnded ??= reason;
    this.#advance();
  }

  /** Ends it, because the test's data is no longer what the app believes. Gives the error to throw. */
  lose(what: string, cause?: unknown): Error {
    const why = cause === undefined ? '' : ` (${describeError(cause)})`;
    this.end(() => new TransactionClosedError(`The test transaction is lost: ${what}${why}.`));
    return this.#whyEnded!();
  }

  async #watchingForLoss<Result>(work: () => Promise<Result>): Promise<Result> {
    const { link } = this;
    let result: Result;
    try {
      result = await work();
    } catch (error) {
      // An error carries no status flags.
      const answers = await link.control('do 0').then(
        () => true,
        () => false,
      );
      if (answers && link.inTransaction) throw error;
      if (error instanceof TransactionClosedError) this.end(() => error);
      throw this.lose('it did not survive a real fault', error);
    }
    if (link.inTransaction) return result;
    throw this.lose("a statement ended it, and may have committed the test's data");
  }

  #mayPass({ mayJoin }: Claim): boolean {
    const top = this.frames.at(-1);
    return !this.#isBusy && (!top || this.#whyEnded !== undefined || mayJoin(top));
  }

  #advance(): void {
    for (const { claim, pass } of this.#waiting) {
      if (!this.#mayPass(claim)) continue;
      this.#isBusy = true;
      return pass();
    }
  }

  #wait(claim: Claim): Promise<void> {
    const { cancelToken, isCleanUp } = claim;
    return new Promise((resolve, reject) => {
      const leave = (settle: () => void): void => {
        this.#waiting.delete(waiter);
        cancelDeadline?.();
        if (cancelToken) cancelToken.handler = undefined;
        settle();
      };
      const giveUp = (reason: unknown): void => leave(() => reject(reason));
      const waiter = { claim, pass: () => leave(resolve) };
      const cancelDeadline =
        isCleanUp || this.#maxWaitMs === Infinity
          ? undefined
          : startDeadline(this.#maxWaitMs, () => giveUp(waitedTooLong(this.#maxWaitMs)));
      if (cancelToken) cancelToken.handler = giveUp;
      this.#waiting.add(waiter);
    });
  }
}

function waitedTooLong(waitedMs: number): Error {
  return new StatementRefusedError(
    `In a test transaction all work shares one connection, and another transaction has kept it for ` +
      `${waitedMs} ms (pool.acquireTimeoutMs). It may be waiting for this work: look for db used ` +
      'in place of trx, or for two transactions that wait for each other.',
  );
}
