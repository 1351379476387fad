import { count, duration, durationOrZero, filledText } from './fields.js';
import type { PoolOptions } from './options.js';
import type { Problems } from './problems.js';
import { checkOrder, readSection } from './section.js';
import type { PoolSettings } from './settings.js';

export const DEFAULT_POOL: PoolSettings = Object.freeze({
  min: 1,
  max: 10,
  acquireTimeoutMs: 10_000,
  maxWaiting: 10_000,
  validateAfterIdleMs: 500,
  validationTimeoutMs: 1_000,
  keepaliveMs: 60_000,
  idleTimeoutMs: 600_000,
  maxLifetimeMs: 1_800_000,
  leakWarningMs: 0,
});

const poolFields = {
  min: count(0),
  max: count(1),
  acquireTimeoutMs: duration,
  maxWaiting: count(0),
  validateAfterIdleMs: durationOrZero,
  validationTimeoutMs: duration,
  validationQuery: filledText,
  keepaliveMs: duration,
  idleTimeoutMs: duration,
  maxLifetimeMs: duration,
  leakWarningMs: durationOrZero,
} satisfies Record<keyof PoolOptions, unknown>;

/** `base` with the size that a URL asks for, which `pool.max` can still override. */
export function withPoolMax(base: PoolSettings, max: number | undefined): PoolSettings {
  return max === undefined ? base : { ...base, min: Math.min(base.min, max), max };
}

/** What is not given comes from `base`, which yields where it would contradict what is. */
export function readPool(
  base: PoolSettings,
  input: unknown,
  path: string,
  problems: Problems,
): PoolSettings {
  const given = readSection(poolFields, input, path, problems);
  checkOrder(given, ['min', 'max'], path, problems);
  const max = given.max ?? Math.max(base.max, given.min ?? 0);
  return Object.freeze({ ...base, min: Math.min(base.min, max), max, ...given });
}
