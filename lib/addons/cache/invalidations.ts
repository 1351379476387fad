import { clearTimeout, setTimeout } from '../../support/timing/clock.js';
import { REST_MS } from './guarded-store.js';
import type { TagVersions } from './tag-versions.js';

/** Past this many undelivered tags, one invalidation of everything stands for them all. */
const MOST_OWED = 10_000;
const RESEND_BATCH = 100;
/** A write whose outcome is unknown may still be on its way, and land after the invalidation. */
const ECHOES_MS = [1_000, 10_000, 60_000];

/** Delivers invalidations to the store, and remembers the ones that it still owes. */
export class Invalidations {
  readonly #versions: TagVersions;
  readonly #everything: string;
  /** The latest attempt for each tag. It makes the earlier ones moot. */
  readonly #sending = new Map<string, Promise<void>>();
  readonly #owed = new Set<string>();
  readonly #timers = new Set<NodeJS.Timeout>();
  #isResendPlanned = false;
  #isClosed = false;

  constructor(versions: TagVersions, everything: string) {
    this.#versions = versions;
    this.#everything = everything;
  }

  /** Whether the store knows of every invalidation of these tags that this instance has begun. */
  async areDelivered(keys: readonly string[]): Promise<boolean> {
    const isOwed = (): boolean => keys.some((key) => this.#owed.has(key));
    if (isOwed()) return false;
    for (const key of keys) await this.#sending.get(key);
    // An attempt that failed while a later one ran has left its tag owed, too.
    return !isOwed();
  }

  /** Never rejects. */
  async send(keys: readonly string[]): Promise<void> {
    await Promise.all(keys.map((key) => this.#sendOne(key)));
  }

  /** Sends them again a few times, for a write whose outcome is unknown. */
  echo(keys: readonly string[]): void {
    for (const delayMs of ECHOES_MS) this.#later(delayMs, () => this.send(keys));
  }

  /** Makes a last try, since what is owed would be lost with the process. */
  async close(): Promise<void> {
    this.#isClosed = true;
    for (const timer of this.#timers) clearTimeout(timer);
    await Promise.all(this.#sending.values());
    await this.#resend();
  }

  #sendOne(key: string): Promise<void> {
    const settle = (isDelivered: boolean): void => {
      const isLatest = this.#sending.get(key) === attempt;
      if (isLatest) this.#sending.delete(key);
      if (!isDelivered) this.#owe(key);
      else if (isLatest) this.#owed.delete(key);
    };
    const attempt: Promise<void> = this.#versions.replace(key).then(
      () => settle(true),
      () => settle(false),
    );
    this.#sending.set(key, attempt);
    return attempt;
  }

  #owe(key: string): void {
    if (this.#owed.add(key).size > MOST_OWED) {
      this.#owed.clear();
      this.#owed.add(this.#everything);
      // An attempt that is under way began too early to stand for these.
      this.#sending.delete(this.#everything);
    }
    this.#planResend();
  }

  #planResend(): void {
    if (this.#isResendPlanned) return;
    this.#isResendPlanned = true;
    this.#later(REST_MS, async () => {
      await this.#resend();
      this.#isResendPlanned = false;
      if (this.#owed.size > 0) this.#planResend();
    });
  }

  /** Stops at the first batch that fails outright, so that a dead store is not flooded. */
  async #resend(): Promise<void> {
    const keys = [...this.#owed];
    for (let from = 0; from < keys.length; from += RESEND_BATCH) {
      const batch = keys.slice(from, from + RESEND_BATCH);
      await this.send(batch);
      if (batch.every((key) => this.#owed.has(key))) return;
    }
  }

  #later(delayMs: number, work: () => Promise<void>): void {
    if (this.#isClosed) return;
    const timer = setTimeout(() => {
      this.#timers.delete(timer);
      void work();
    }, delayMs);
    this.#timers.add(timer.unref());
  }
}
