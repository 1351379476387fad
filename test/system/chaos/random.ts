import { createHash } from 'node:crypto';

/** Numbers that depend only on their seed and label, not on the order in which work interleaves. */
export class Random {
  #state: number;

  constructor(seed: number, label: string) {
    this.#state = createHash('sha256').update(`${seed}:${label}`).digest().readUInt32LE() || 1;
  }

  /** From `min` to `max`, both included. */
  int(min: number, max: number): number {
    // Xorshift, 32 bits.
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return min + Math.floor(((this.#state >>> 0) / 2 ** 32) * (max - min + 1));
  }

  pick<const Item>(items: readonly Item[]): Item {
    return items[this.int(0, items.length - 1)]!;
  }

  shuffle<Item>(items: readonly Item[]): Item[] {
    const left = [...items];
    return items.map(() => left.splice(this.int(0, left.length - 1), 1)[0]!);
  }
}
