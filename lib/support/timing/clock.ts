import { performance } from 'node:perf_hooks';
import * as timers from 'node:timers';

/**
 * The real function, even if fake timers were installed before this file was loaded. The library
 * behind those of Vitest, Jest and Sinon keeps what it replaced on the fake's `clock`.
 */
function unfaked<Original>(name: string, candidate: Original): Original {
  const { clock } = candidate as { clock?: Record<string, Original | undefined> };
  return clock?.[`_${name}`] ?? candidate;
}

// Taken at load. The server runs on the real clock, so an app's fake timers must not reach ours.
export const setTimeout = unfaked('setTimeout', timers.setTimeout);
export const clearTimeout = unfaked('clearTimeout', timers.clearTimeout);
export const setInterval = unfaked('setInterval', timers.setInterval);
export const clearInterval = unfaked('clearInterval', timers.clearInterval);
export const setImmediate = unfaked('setImmediate', timers.setImmediate);
// oxlint-disable-next-line typescript/unbound-method -- It uses no `this`, and a bound fake would hide its clock.
export const nextTick = unfaked('nextTick', process.nextTick);

/** Milliseconds on a monotonic clock. */
export const now: () => number = performance.now.bind(performance);

/** The real `Date.now`, for times that are compared with those of a server or another process. */
export const epochMs: () => number = unfaked('Date', Date).now;
