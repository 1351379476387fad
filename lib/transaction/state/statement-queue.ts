import type { SavepointLevel } from './savepoint-level.js';

/** `pass` is cleared once it was called, as a waiter stands in several lines. */
interface Waiter {
  pass: (() => void) | undefined;
}

/** First in, first out, in constant time. */
class Line {
  #waiters: Waiter[] = [];
  #head = 0;

  add(waiter: Waiter): void {
    this.#waiters.push(waiter);
  }

  take(): Waiter | undefined {
    while (this.#head < this.#waiters.length) {
      const waiter = this.#waiters[this.#head++]!;
      if (waiter.pass) return waiter;
    }
    this.#waiters = [];
    this.#head = 0;
    return undefined;
  }
}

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
  /** For each level, who waits in it or further in. So the next one is found without a search. */
  #lines: WeakMap<SavepointLevel, Line> | undefined;
  /** Waiters of levels that were rolled back. They pass at any level, only to be rejected. */
  #discarded: Line | undefined;

  constructor(root: SavepointLevel) {
    this.current = root;
  }

  /** Returns nothing if the turn begins at once. To be paired with `leave`. */
  enter(level: SavepointLevel): Promise<void> | undefined {
    if (this.#isBusy || !(level.isWithin(this.current) || level.isRolledBack)) {
      return new Promise((pass) => this.#enqueue(level, { pass }));
    }
    this.#isBusy = true;
    return undefined;
  }

  leave(): void {
    this.#isBusy = false;
    this.advance();
  }

  /** To be called when `current` has moved outward. */
  advance(): void {
    if (this.#isBusy) return;
    const waiter = this.#discarded?.take() ?? this.#lines?.get(this.current)?.take();
    if (!waiter) return;
    const pass = waiter.pass!;
    waiter.pass = undefined;
    this.#isBusy = true;
    pass();
  }

  /** To be called when `level` was rolled back. */
  discard(level: SavepointLevel): void {
    const line = this.#lines?.get(level);
    for (let waiter; (waiter = line?.take());) (this.#discarded ??= new Line()).add(waiter);
    this.advance();
  }

  #enqueue(level: SavepointLevel, waiter: Waiter): void {
    if (level.isRolledBack) return (this.#discarded ??= new Line()).add(waiter);
    const lines = (this.#lines ??= new WeakMap());
    for (let each: SavepointLevel | undefined = level; each; each = each.parent) {
      let line = lines.get(each);
      if (!line) lines.set(each, (line = new Line()));
      line.add(waiter);
    }
  }
}
