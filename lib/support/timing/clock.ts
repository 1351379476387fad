import { performance } from 'node:perf_hooks';
import * as timers from 'node:timers';

// Taken at load. The server runs on the real clock, so an app's fake timers must not reach ours.
export const { setTimeout, clearTimeout, setInterval, clearInterval, setImmediate } = timers;

/** Milliseconds on a monotonic clock. */
export const now: () => number = performance.now.bind(performance);
