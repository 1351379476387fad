import { performance } from 'node:perf_hooks';
import { onTestFinished, vi } from 'vitest';

/** Fakes timers, the monotonic clock and jitter until the test ends. Gives a way to start over. */
export function useFakeClock(): () => void {
  const [realNow, realRandom] = [performance.now.bind(performance), Math.random];
  let state = 1;
  vi.useFakeTimers({ now: 0 });
  // Not spies, which would keep a record of millions of calls.
  performance.now = () => Date.now();
  Math.random = () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
  onTestFinished(() => {
    performance.now = realNow;
    Math.random = realRandom;
    vi.useRealTimers();
  });
  return () => {
    state = 1;
    vi.clearAllTimers();
  };
}
