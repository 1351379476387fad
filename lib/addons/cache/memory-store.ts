import { now } from '../../support/timing/clock.js';
import type { CacheStore } from './options.js';

/** A rough cost of one entry's bookkeeping. */
const OVERHEAD_BYTES = 128;

interface Slot {
  readonly value: string;
  readonly bytes: number;
  readonly expiresAt: number;
}

/** Keeps at most `maxBytes`, and drops what was used longest ago. */
export class MemoryStore implements CacheStore {
  /** In order of use. */
  readonly #slots = new Map<string, Slot>();
  readonly #maxBytes: number;
  #bytes = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  async get(key: string): Promise<string | undefined> {
    const slot = this.#remove(key);
    if (!slot || slot.expiresAt <= now()) return undefined;
    this.#add(key, slot);
    return slot.value;
  }

  async set(key: string, value: string, ttlMs: number): Promise<void> {
    const bytes = 2 * (key.length + value.length) + OVERHEAD_BYTES;
    this.#remove(key);
    if (bytes > this.#maxBytes) return;
    this.#add(key, { value, bytes, expiresAt: now() + ttlMs });
    for (const oldest of this.#slots.keys()) {
      if (this.#bytes <= this.#maxBytes) break;
      this.#remove(oldest);
    }
  }

  #add(key: string, slot: Slot): void {
    this.#slots.set(key, slot);
    this.#bytes += slot.bytes;
  }

  #remove(key: string): Slot | undefined {
    const slot = this.#slots.get(key);
    if (slot && this.#slots.delete(key)) this.#bytes -= slot.bytes;
    return slot;
  }
}
