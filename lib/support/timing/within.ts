import { clearTimeout, setTimeout } from './clock.js';
import { startDeadline } from './deadline-timer.js';

/** Whether the promise settles in time. It is left running either way. */
export function settlesWithin(promise: Promise<unknown>, ms: number): Promise<boolean> {
  return settlesBefore(promise, (expire) => startDeadline(ms, expire));
}

/** For shutdown: whoever stops the process makes no allowance for a blocked event loop. */
export function settlesByWallClock(promise: Promise<unknown>, ms: number): Promise<boolean> {
  return settlesBefore(promise, (expire) => {
    const timer = setTimeout(expire, ms);
    return () => clearTimeout(timer);
  });
}

function settlesBefore(
  promise: Promise<unknown>,
  startTimer: (expire: () => void) => () => void,
): Promise<boolean> {
  return new Promise((resolve) => {
    const cancel = startTimer(() => resolve(false));
    const settled = (): void => {
      cancel();
      resolve(true);
    };
    promise.then(settled, settled);
  });
}
