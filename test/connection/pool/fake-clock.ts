import { onTestFinished, vi } from 'vitest';

/** Replaces the package's clock, which ignores fake timers, with one that follows them. */
export const clock = {
  now: () => Date.now(),
  epochMs: () => Date.now(),
  setTimeout: (run: () => void, ms: number, ...args: []) => setTimeout(run, ms, ...args),
  clearTimeout: (timer?: NodeJS.Timeout) => clearTimeout(timer),
  setInterval: (run: () => void, ms: number) => setInterval(run, ms),
  clearInterval: (timer?: NodeJS.Timeout) => clearInterval(timer),
  setImmediate: (run: () => void) => setImmediate(run),
};

/** Replaces responsive-time.js. Nothing blocks the event loop in simulated time. */
export const neverBlocked = { responsiveTime: () => Date.now(), countPendingDeadlines: () => {} };

/** Fakes timers, the monotonic clock and jitter until the test ends. Gives a way to start over. */
export function useFakeClock(): () => void {
  const realRandom = Math.random;
  let state = 1;
  vi.useFakeTimers({ now: 0 });
  // Not a spy, which would keep a record of millions of calls.
  Math.random = () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
  onTestFinished(() => {
    Math.random = realRandom;
    vi.useRealTimers();
  });
  return () => {
    state = 1;
    vi.clearAllTimers();
  };
}
