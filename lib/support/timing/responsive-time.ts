import { AsyncResource } from 'node:async_hooks';
import { clearInterval, now, setInterval } from './clock.js';

const SAMPLE_INTERVAL_MS = 10;
/** What a gap between samples has beyond this is taken for a block of the event loop. */
const LONGEST_GAP_MS = 25;

let sampler: NodeJS.Timeout | undefined;
let sampledAt = 0;
let blockedMs = 0;
let pendingDeadlines = 0;

const blockedSinceSample = (time: number): number => Math.max(0, time - sampledAt - LONGEST_GAP_MS);

function sample(): void {
  const time = now();
  blockedMs += blockedSinceSample(time);
  sampledAt = time;
  if (pendingDeadlines > 0) return;
  clearInterval(sampler);
  sampler = undefined;
}

// Bound at load, so that the timer does not keep a request's async context alive.
const startSampler = AsyncResource.bind(() => setInterval(sample, SAMPLE_INTERVAL_MS).unref());

/**
 * A monotonic clock that runs at half speed while the event loop is blocked. Nothing is sent or read
 * then, so that time says little about the server; but no limit lasts over twice its length. Two
 * readings can be compared if a deadline was pending between them; an idle process is not sampled.
 */
export function responsiveTime(time = now()): number {
  if (!sampler) {
    sampledAt = time;
    sampler = startSampler();
  }
  return time - (blockedMs + blockedSinceSample(time)) / 2;
}

/** Keeps the event loop sampled for as long as the sum of all changes is above zero. */
export function countPendingDeadlines(change: 1 | -1): void {
  pendingDeadlines += change;
}
