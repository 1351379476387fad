import { clearTimeout, setTimeout } from './clock.js';

/**
 * Cuts short whatever one piece of work is waiting for. Work waits for one thing at a time, so
 * there is one handler; that makes this far cheaper than an AbortController per unit of work.
 */
export class CancelToken {
  isCancelled = false;
  reason: unknown;
  /** Set by the current wait, and cleared when that ends. */
  handler: ((reason: unknown) => void) | undefined;

  cancel(reason: unknown): void {
    if (this.isCancelled) return;
    this.isCancelled = true;
    this.reason = reason;
    this.handler?.(reason);
  }

  throwIfCancelled(): void {
    if (this.isCancelled) throw this.reason;
  }

  sleep(ms: number): Promise<void> {
    return new Promise((resolve, reject) => {
      this.throwIfCancelled();
      const timer = setTimeout(() => {
        this.handler = undefined;
        resolve();
      }, ms);
      this.handler = (reason) => {
        clearTimeout(timer);
        reject(reason);
      };
    });
  }
}

/** Calls `react` when the signal aborts, or at once if it has. Returns how to stop listening. */
export function onAbort(signal: AbortSignal, react: (reason: unknown) => void): () => void {
  const listener = (): void => react(signal.reason);
  if (signal.aborted) listener();
  else signal.addEventListener('abort', listener, { once: true });
  return () => signal.removeEventListener('abort', listener);
}

/** Ends the wait for `promise` on abort. The work behind it goes on. */
export function unlessAborted<Result>(
  promise: Promise<Result>,
  signal: AbortSignal,
): Promise<Result> {
  return new Promise((resolve, reject) => {
    void promise.then(resolve, reject).finally(onAbort(signal, reject));
  });
}
