import { TransactionClosedError } from '../../errors/transaction-errors.js';
import { RetryBudget } from './retry-budget.js';

/**
 * One run of something that may be retried: a transaction or a request handler. It watches for
 * effects that would outlive its failure, since a retry would have those again.
 */
export class Attempt {
  readonly budget: RetryBudget;
  #parent: Attempt | undefined;
  #state: 'running' | 'ended' | 'superseded' = 'running';
  #writesInFlight = 0;
  #hasLastingEffect = false;

  constructor(parent: Attempt | undefined, budget: RetryBudget) {
    this.#parent = parent;
    this.budget = budget;
    this.#skipEndedParents();
  }

  /** A budget for work that starts inside `attempt`. */
  static budgetWithin(attempt: Attempt | undefined): RetryBudget {
    return new RetryBudget(attempt && attempt.#nearestUnended()?.budget);
  }

  /** Nothing it did is committed, in doubt, still on its way, or part of an outer transaction. */
  get isRetryable(): boolean {
    return !this.#hasLastingEffect && this.#writesInFlight === 0;
  }

  /** A retry has taken the place of this run, or of one around it. */
  get isSuperseded(): boolean {
    return this.#state === 'superseded' || (this.#parent?.isSuperseded ?? false);
  }

  /** Announces a write that commits by itself. To be paired with `endWrite`, unless it throws. */
  beginWrite(): void {
    this.#assertNotSuperseded();
    this.#parent?.beginWrite();
    this.#writesInFlight++;
  }

  endWrite(mayBeCommitted: boolean): void {
    this.#writesInFlight--;
    this.#hasLastingEffect ||= mayBeCommitted;
    this.#parent?.endWrite(mayBeCommitted);
  }

  /**
   * Announces a change to a transaction that belongs to the attempt `owner`. The failure of an
   * attempt that does not contain that transaction would not undo the change.
   */
  changeTransactionOf(owner: Attempt | undefined): void {
    if (this.#contains(owner)) return;
    this.#assertNotSuperseded();
    this.#parent?.changeTransactionOf(owner);
    this.#hasLastingEffect = true;
  }

  /** Something happened here that must not happen twice. */
  forbidRetry(): void {
    this.#hasLastingEffect = true;
    this.#parent?.forbidRetry();
  }

  /** A transaction of the attempt `owner` has failed. Only a retry that begins it anew can help. */
  forbidRetryInside(owner: Attempt | undefined): void {
    if (this.#contains(owner)) return;
    this.#hasLastingEffect = true;
    this.#parent?.forbidRetryInside(owner);
  }

  /** A retry follows. Late work from this run may no longer write. */
  supersede(): void {
    this.#state = 'superseded';
  }

  end(): void {
    if (this.#state === 'running') this.#state = 'ended';
    this.#skipEndedParents();
  }

  /** Or a job that starts its own next round would grow a chain. */
  #skipEndedParents(): void {
    this.#parent &&= this.#parent.#nearestUnended();
  }

  #contains(other: Attempt | undefined): boolean {
    return other !== undefined && (other === this || this.#contains(other.#parent));
  }

  #assertNotSuperseded(): void {
    if (this.#state !== 'superseded') return;
    throw new TransactionClosedError(
      'This write comes from an attempt that failed and was retried, so it would be committed ' +
        'twice. Await it, or move it to afterCommit.',
    );
  }

  #nearestUnended(): Attempt | undefined {
    if (this.#state !== 'ended') return this;
    return this.#parent && this.#parent.#nearestUnended();
  }
}
