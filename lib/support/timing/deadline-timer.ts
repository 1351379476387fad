import { clearTimeout, now, setImmediate, setTimeout } from './clock.js';
import { countPendingDeadlines, responsiveTime } from './responsive-time.js';

/** Node fires a longer timer at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/**
 * A deadline that is cheap to move. Setting a later one or clearing it leaves the timer alone;
 * the timer looks again when it fires. So a busy connection makes no timer per statement.
 * Time in which the event loop is blocked counts half: see `responsiveTime`.
 */
export class DeadlineTimer {
  readonly #onExpiry: () => void;
  /** In responsive time, as is `#timerAt`. */
  #dueAt = Infinity;
  #timer: NodeJS.Timeout | undefined;
  #timerAt = Infinity;
  #keepsProcessAlive = false;

  constructor(onExpiry: () => void) {
    this.#onExpiry = onExpiry;
  }

  /** `dueAt` is a time of `now()`. */
  set(dueAt: number): void {
    const time = now();
    this.setIn(dueAt - time, time);
  }

  /** A caller that has just read `now()` can pass it, to save reading the clock again. */
  setIn(ms: number, time = now()): void {
    if (ms === Infinity) return this.clear();
    if (this.#dueAt === Infinity) countPendingDeadlines(1);
    this.#dueAt = responsiveTime(time) + ms;
    if (this.#dueAt < this.#timerAt) this.#arm(ms);
  }

  clear(): void {
    if (this.#dueAt !== Infinity) countPendingDeadlines(-1);
    this.#dueAt = Infinity;
  }

  keepProcessAlive(keep: boolean): void {
    this.#keepsProcessAlive = keep;
    if (keep) this.#timer?.ref();
    else this.#timer?.unref();
  }

  dispose(): void {
    this.clear();
    clearTimeout(this.#timer);
    this.#timerAt = Infinity;
  }

  #arm(ms: number): void {
    clearTimeout(this.#timer);
    this.#timerAt = this.#dueAt;
    // After a stall of the event loop, timers run before sockets are read. The immediate lets an
    // answer that has already arrived win.
    const check = (): unknown => setImmediate(() => this.#check());
    this.#timer = setTimeout(check, Math.min(Math.max(1, Math.ceil(ms)), LONGEST_TIMER_MS));
    if (!this.#keepsProcessAlive) this.#timer.unref();
  }

  #check(): void {
    this.#timerAt = Infinity;
    if (this.#dueAt === Infinity) return;
    const remainingMs = this.#dueAt - responsiveTime();
    if (remainingMs > 0) return this.#arm(remainingMs);
    this.clear();
    this.#onExpiry();
  }
}

/** Calls `onExpiry` after `ms`, and keeps the process alive until then. Returns how to cancel it. */
export function startDeadline(ms: number, onExpiry: () => void): () => void {
  const timer = new DeadlineTimer(onExpiry);
  timer.keepProcessAlive(true);
  timer.setIn(ms);
  return () => timer.dispose();
}
