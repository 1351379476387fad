import { clearTimeout, setTimeout } from './clock.js';

/**
 * Cuts short whatever one piece of work is waiting for. Work waits for one thing at a time, so
 * there is one handler; that makes this far cheaper than an AbortController per transaction.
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

type Reaction = (reason: unknown) => void;

/** All waits on one signal share a listener, as Node warns of a leak from the eleventh on. */
const watchers = new WeakMap<AbortSignal, { reactions: Set<Reaction>; listener: () => void }>();

/** Calls `react` when the signal aborts, or at once if it has. Returns how to stop listening. */
export function onAbort(signal: AbortSignal, react: Reaction): () => void {
  if (signal.aborted) {
    react(signal.reason);
    return () => {};
  }
  let watcher = watchers.get(signal);
  if (!watcher) {
    const reactions = new Set<Reaction>();
    watcher = { reactions, listener: () => reactions.forEach((each) => each(signal.reason)) };
    watchers.set(signal, watcher);
  }
  const { reactions, listener } = watcher;
  // A wrapper, so that one function can be given twice.
  const reaction: Reaction = (reason) => react(reason);
  if (reactions.size === 0) signal.addEventListener('abort', listener, { once: true });
  reactions.add(reaction);
  return () => {
    reactions.delete(reaction);
    if (reactions.size === 0) signal.removeEventListener('abort', listener);
  };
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
