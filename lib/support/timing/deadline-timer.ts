import { clearTimeout, now, setImmediate, setTimeout } from './clock.js';

/**
 * A deadline that is cheap to move. Setting a later one or clearing it leaves the timer alone;
 * the timer looks again when it fires. So a busy connection makes no timer per statement.
 */
export class DeadlineTimer {
  readonly #onExpiry: () => void;
  #dueAt = Infinity;
  #timer: NodeJS.Timeout | undefined;
  #timerAt = Infinity;
  #keepsProcessAlive = false;

  constructor(onExpiry: () => void) {
    this.#onExpiry = onExpiry;
  }

  set(dueAt: number): void {
    this.#dueAt = dueAt;
    if (dueAt < this.#timerAt) this.#arm();
  }

  clear(): void {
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

  #arm(): void {
    clearTimeout(this.#timer);
    this.#timerAt = this.#dueAt;
    // After a stall of the event loop, timers run before sockets are read. The immediate lets an
    // answer that has already arrived win.
    const check = (): unknown => setImmediate(() => this.#check());
    this.#timer = setTimeout(check, Math.max(1, Math.ceil(this.#dueAt - now())));
    if (!this.#keepsProcessAlive) this.#timer.unref();
  }

  #check(): void {
    this.#timerAt = Infinity;
    if (this.#dueAt === Infinity) return;
    if (now() < this.#dueAt) return this.#arm();
    this.clear();
    this.#onExpiry();
  }
}

/** Calls `onExpiry` after `ms`, and keeps the process alive until then. Returns how to cancel it. */
export function startDeadline(ms: number, onExpiry: () => void): () => void {
  const timer = new DeadlineTimer(onExpiry);
  timer.keepProcessAlive(true);
  timer.set(now() + ms);
  return () => timer.dispose();
}
