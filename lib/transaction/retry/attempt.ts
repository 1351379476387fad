import { TransactionClosedError } from '../../errors/transaction-errors.js';
import { RetryBudget } from './retry-budget.js';

/**
 * One run of something that may be repeated: a unit of work or a request handler. It watches the
 * writes inside it that commit by themselves, since a repeat would make those again.
 */
export class Attempt {
  readonly budget: RetryBudget;
  readonly #parent: Attempt | undefined;
  #state: 'running' | 'ended' | 'superseded' = 'running';
  #writesInFlight = 0;
  #hasStored = false;

  constructor(parent: Attempt | undefined, budget: RetryBudget) {
    // Ended attempts are skipped, or a job that schedules its own successor would grow a chain.
    this.#parent = parent && parent.#nearestUnended();
    this.budget = budget;
  }

  /** The budget for work that starts inside `attempt`. */
  static budgetWithin(attempt: Attempt | undefined): RetryBudget {
    return (attempt && attempt.#nearestUnended()?.budget) ?? new RetryBudget();
  }

  /** Nothing it did is stored, in doubt, or still on its way. */
  get isRetryable(): boolean {
    return !this.#hasStored && this.#writesInFlight === 0;
  }

  /** To be paired with `endWrite`, unless it throws. */
  beginWrite(): void {
    if (this.#state === 'superseded') {
      throw new TransactionClosedError(
        'This write comes from an attempt that failed and was repeated, so it would be stored ' +
          'twice. Await it, or move it to afterCommit.',
      );
    }
    this.#parent?.beginWrite();
    this.#writesInFlight++;
  }

  endWrite(mayBeStored: boolean): void {
    this.#writesInFlight--;
    this.#hasStored ||= mayBeStored;
    this.#parent?.endWrite(mayBeStored);
  }

  /** Something happened here that must not happen twice. */
  forbidRetry(): void {
    this.#hasStored = true;
    this.#parent?.forbidRetry();
  }

  /** A repeat follows. Stragglers from this run may no longer write. */
  supersede(): void {
    this.#state = 'superseded';
  }

  end(): void {
    if (this.#state === 'running') this.#state = 'ended';
  }

  #nearestUnended(): Attempt | undefined {
    if (this.#state !== 'ended') return this;
    return this.#parent && this.#parent.#nearestUnended();
  }
}
