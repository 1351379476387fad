import type { SavepointLevel } from './savepoint-level.js';

/**
 * Lets a transaction's statements onto its connection one at a time, in order. Queueing here and
 * not in the driver means that a statement behind a deadlock is never sent.
 *
 * While a savepoint is open only statements from within it pass, or rolling back to it would undo
 * those of its parent and siblings too.
 */
export class StatementQueue {
  /** The innermost level whose savepoint is open. */
  current: SavepointLevel;
  #isBusy = false;
  readonly #waiting: { level: SavepointLevel; pass: () => void }[] = [];

  constructor(root: SavepointLevel) {
    this.current = root;
  }

  /** Returns nothing if the turn begins at once. To be paired with `leave`. */
  enter(level: SavepointLevel): Promise<void> | undefined {
    if (this.#isBusy || !this.#mayPass(level)) {
      return new Promise((pass) => this.#waiting.push({ level, pass }));
    }
    this.#isBusy = true;
    return undefined;
  }

  leave(): void {
    this.#isBusy = false;
    this.advance();
  }

  /** To be called when `current` has moved outward or a level was rolled back. */
  advance(): void {
    if (this.#isBusy || this.#waiting.length === 0) return;
    const index = this.#waiting.findIndex(({ level }) => this.#mayPass(level));
    if (index < 0) return;
    this.#isBusy = true;
    (index === 0 ? this.#waiting.shift() : this.#waiting.splice(index, 1)[0])!.pass();
  }

  #mayPass(level: SavepointLevel): boolean {
    // A discarded level's statements pass only to be rejected.
    return level.isWithin(this.current) || level.isDiscarded;
  }
}
