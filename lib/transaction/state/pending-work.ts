import { setImmediate } from '../../support/timing/clock.js';

/** How long the end of a transaction waits for work that its code did not await. */
export const GRACE_MS = 1_000;

/** Counts work that was accepted and has not ended. */
export class PendingWork {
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

  /** Also waits for work that follows at once, which one turn of the event loop shows. */
  async idle(): Promise<void> {
    do {
      await this.drained();
      await new Promise((resolve) => setImmediate(resolve));
    } while (!this.isEmpty);
  }
}
