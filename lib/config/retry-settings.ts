import {
  callback,
  count,
  duration,
  durationOrZero,
  flag,
  isRecord,
  MAX_TIMER_MS,
} from './fields.js';
import type { RetryOptions } from './options.js';
import { Problems } from './problems.js';
import { checkOrder, readSection } from './section.js';
import type { RetrySettings } from './settings.js';

export const DEFAULT_RETRY: RetrySettings = Object.freeze({
  maxAttempts: 10,
  initialDelayMs: 20,
  maxDelayMs: 2_000,
  deadlineMs: 30_000,
});

/**
 * Ready-made values for `retry`.
 *
 * @example
 * DatabaseModule.forRoot({ url, retry: retryPresets.cloudFailover });
 */
export const retryPresets: {
  /**
   * For a managed database's failover: waits of 5 s growing to 60 s, for five minutes. Raise
   * `pool.acquireTimeoutMs` too, as that limits the wait while the server cannot be reached.
   */
  readonly cloudFailover: Readonly<
    Record<'maxAttempts' | 'initialDelayMs' | 'maxDelayMs' | 'deadlineMs', number> &
      Pick<RetryOptions, 'isTransient'>
  >;
} = Object.freeze({
  cloudFailover: Object.freeze({
    maxAttempts: 10,
    initialDelayMs: 5_000,
    maxDelayMs: 60_000,
    deadlineMs: 300_000,
  }),
});

const retryFields = {
  maxAttempts: count(1),
  initialDelayMs: durationOrZero,
  maxDelayMs: durationOrZero,
  deadlineMs: duration,
  isTransient: callback<NonNullable<RetryOptions['isTransient']>>(),
} satisfies Record<keyof RetryOptions, unknown>;

/** What is not given comes from `base`, which yields where it would contradict what is. */
export function readRetry(base: RetrySettings, input: unknown, problems: Problems): RetrySettings {
  if (input === undefined) return base;
  if (!isRecord(input)) {
    if (input !== false && flag.safeParse(input).data !== false) {
      problems.add('retry', 'must be an object, or false to turn retries off');
    }
    return Object.freeze({ ...base, maxAttempts: 1 });
  }
  const given = readSection(retryFields, input, 'retry', problems);
  checkOrder(given, ['initialDelayMs', 'maxDelayMs'], 'retry', problems);
  checkOrder(given, ['initialDelayMs', 'deadlineMs'], 'retry', problems);
  const initialDelayMs =
    given.initialDelayMs ??
    Math.min(base.initialDelayMs, given.maxDelayMs ?? Infinity, given.deadlineMs ?? Infinity);
  // A deadline inside the first delay would allow no retry at all.
  const roomForOneRetry = Math.min(2 * (given.initialDelayMs ?? 0), MAX_TIMER_MS);
  return Object.freeze({
    ...base,
    initialDelayMs,
    maxDelayMs: Math.max(base.maxDelayMs, initialDelayMs),
    deadlineMs: Math.max(base.deadlineMs, roomForOneRetry),
    ...given,
  });
}

/** `base` with one caller's `retry` option applied. Throws `DatabaseConfigError` for a bad one. */
export function overrideRetry(
  base: RetrySettings,
  override: RetryOptions | false | undefined,
): RetrySettings {
  if (override === undefined) return base;
  const problems = new Problems();
  const settings = readRetry(base, override, problems);
  problems.throwIfAny();
  return settings;
}
