import { clearTimeout, setTimeout } from '../../support/timing/clock.js';
import { BYPASS_MS } from './guarded-store.js';
import type { TagVersions } from './tag-versions.js';

/** Past this many undelivered tags, one invalidation of everything stands for them all. */
const MAX_UNDELIVERED = 10_000;
const RESEND_BATCH = 100;
/** A write whose outcome is unknown may still be on its way, and land after the invalidation. */
const RESEND_DELAYS_MS = [1_000, 10_000, 60_000];

/** Delivers invalidations to the store, and remembers the ones that did not arrive. */
export class Invalidations {
  readonly #versions: TagVersions;
  readonly #everything: string;
  /** The latest attempt for each tag. It replaces the earlier ones. */
  readonly #sending = new Map<string, Promise<void>>();
  readonly #undelivered = new Set<string>();
  readonly #timers = new Set<NodeJS.Timeout>();
  #isResendPlanned = false;
  #isClosed = false;

  constructor(versions: TagVersions, everything: string) {
    this.#versions = versions;
    this.#everything = everything;
  }

  /** Whether the store knows of every invalidation of these tags that this instance has begun. */
  async areDelivered(keys: readonly string[]): Promise<boolean> {
    const isUndelivered = (): boolean => keys.some((key) => this.#undelivered.has(key));
    if (isUndelivered()) return false;
    for (const key of keys) await this.#sending.get(key);
    // An attempt that failed while a later one ran has left its tag undelivered, too.
    return !isUndelivered();
  }

  /** Never rejects. */
  async send(keys: readonly string[]): Promise<void> {
    await Promise.all(keys.map((key) => this.#sendOne(key)));
  }

  /** Sends them again a few times, for a write whose outcome is unknown. */
  resendLater(keys: readonly string[]): void {
    for (const delayMs of RESEND_DELAYS_MS) this.#later(delayMs, () => this.send(keys));
  }

  /** Makes a last try, since what is undelivered would be lost with the process. */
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
      if (!isDelivered) this.#keepForResend(key);
      else if (isLatest) this.#undelivered.delete(key);
    };
    const attempt: Promise<void> = this.#versions.replace(key).then(
      () => settle(true),
      () => settle(false),
    );
    this.#sending.set(key, attempt);
    return attempt;
  }

  #keepForResend(key: string): void {
    if (this.#undelivered.add(key).size > MAX_UNDELIVERED) {
      this.#undelivered.clear();
      this.#undelivered.add(this.#everything);
      // An attempt that is under way began too early to stand for these.
      this.#sending.delete(this.#everything);
    }
    this.#planResend();
  }

  #planResend(): void {
    if (this.#isResendPlanned) return;
    this.#isResendPlanned = true;
    this.#later(BYPASS_MS, async () => {
      await this.#resend();
      this.#isResendPlanned = false;
      if (this.#undelivered.size > 0) this.#planResend();
    });
  }

  /** Stops at the first batch that fails outright, so that a dead store is not flooded. */
  async #resend(): Promise<void> {
    const keys = [...this.#undelivered];
    for (let from = 0; from < keys.length; from += RESEND_BATCH) {
      const batch = keys.slice(from, from + RESEND_BATCH);
      await this.send(batch);
      if (batch.every((key) => this.#undelivered.has(key))) return;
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
