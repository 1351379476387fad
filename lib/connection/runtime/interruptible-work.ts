interface Interruptible {
  interrupt(reason: unknown): void;
}

interface Entry {
  readonly work: Interruptible;
  previous: Entry | undefined;
  next: Entry | undefined;
  onRemoved: (() => void)[] | undefined;
}

/**
 * Work that can wait on something other than a connection, and so must be told to stop.
 *
 * A linked list, as every transaction passes through. A Set would keep replacing its table, and each
 * old table keeps the next one and its members alive until a full garbage collection.
 */
export class InterruptibleWork {
  #first: Entry | undefined;
  #last: Entry | undefined;

  /** Returns how to remove it. */
  add(work: Interruptible): () => void {
    const entry: Entry = { work, previous: this.#last, next: undefined, onRemoved: undefined };
    if (this.#last) this.#last.next = entry;
    else this.#first = entry;
    this.#last = entry;
    return () => this.#remove(entry);
  }

  /** What is here now, oldest first. */
  list(): Interruptible[] {
    return this.#entries().map(({ work }) => work);
  }

  /** Resolves when all that is here now has been removed. */
  async ended(): Promise<void> {
    const removal = (entry: Entry): Promise<void> =>
      new Promise((resolve) => (entry.onRemoved ??= []).push(resolve));
    await Promise.all(this.#entries().map(removal));
  }

  #entries(): Entry[] {
    const entries: Entry[] = [];
    for (let entry = this.#first; entry; entry = entry.next) entries.push(entry);
    return entries;
  }

  #remove(entry: Entry): void {
    const { previous, next, onRemoved } = entry;
    const isListed = previous !== undefined || entry === this.#first;
    if (!isListed) return;
    if (previous) previous.next = next;
    else this.#first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    entry.previous = entry.next = undefined;
    if (onRemoved) for (const resolve of onRemoved) resolve();
  }
}
