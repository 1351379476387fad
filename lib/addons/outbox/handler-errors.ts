import { InvalidInputError } from '../../errors/input-errors.js';
import { LONGEST_DELAY_MS } from './options.js';

/**
 * A handler throws it when no retry can help. The message is dead at once.
 *
 * @example
 * if (response.status === 404) throw new PermanentFailure('No such recipient.');
 */
export class PermanentFailure extends Error {
  /** Always `PermanentFailure`, unless a subclass changes it. */
  override name = 'PermanentFailure';
}

/**
 * A handler throws it to choose when the next attempt comes. It counts as a failed attempt.
 *
 * @example
 * if (response.status === 429) throw new RetryLater(60_000);
 */
export class RetryLater extends Error {
  /** Always `RetryLater`, unless a subclass changes it. */
  override name = 'RetryLater';
  /** The wait before the next attempt. `retry.maxDelayMs` does not limit it. */
  readonly delayMs: number;

  constructor(delayMs: number, options?: { cause?: unknown }) {
    if (typeof delayMs !== 'number' || !(delayMs >= 0 && delayMs <= LONGEST_DELAY_MS)) {
      throw new InvalidInputError(
        `The delay of RetryLater must be a number of milliseconds from 0 to ${LONGEST_DELAY_MS}.`,
      );
    }
    super(`The handler asked for a retry in ${delayMs} ms.`, options);
    this.delayMs = delayMs;
  }
}
