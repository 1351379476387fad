import { setImmediate } from '../../support/timing/clock.js';

/** Counts statements that were accepted and have not ended. */
export class PendingStatements {
  #count = 0;
  #onDrained: (() => void)[] | undefined;

  get isEmpty(): boolean {
    return this.#count === 0;
  }

  count(change: 1 | -1): void {
    this.#count += change;
    if (this.#count > 0 || !this.#onDrained) return;
    for (const resolve of this.#onDrained.splice(0)) resolve();
  }

  drained(): Promise<void> {
    if (this.isEmpty) return Promise.resolve();
    return new Promise((resolve) => (this.#onDrained ??= []).push(resolve));
  }

  /** Also waits one turn of the event loop, which shows whether their callers have a next step. */
  async drainedAndDelivered(): Promise<void> {
    await this.drained();
    await new Promise((resolve) => setImmediate(resolve));
  }
}
