import { count, duration, durationOrZero } from '../../config/fields.js';
import { Problems } from '../../config/problems.js';
import { readSection } from '../../config/section.js';
import { healthResult, type HealthResult } from '../../nest/health/results.js';
import type { OutboxStats } from './message.js';

/** For `Outbox.backlogCheck`. */
export interface BacklogCheckOptions {
  /** Down while the oldest message of the backlog is older than this. */
  maxAgeMs: number;
  /** Down while more messages than this are dead. By default they do not count. */
  maxDead?: number;
  /** Limit for reading the table, in milliseconds. Default 1 000. */
  timeout?: number;
}

/** What `Outbox.backlogCheck` reports. The counts are missing if the table could not be read. */
export interface BacklogDetails extends Partial<OutboxStats> {
  /** Why it is down. */
  readonly reason?: 'too-old' | 'too-many-dead' | 'unreadable';
}

const FIELDS = { maxAgeMs: durationOrZero, maxDead: count(0), timeout: duration };

export async function checkBacklog<Key extends string>(
  key: Key,
  options: BacklogCheckOptions,
  sample: (timeoutMs: number) => Promise<OutboxStats | undefined>,
): Promise<HealthResult<Key, BacklogDetails>> {
  const problems = new Problems();
  const given = readSection(FIELDS, options, 'backlogCheck', problems);
  if (options?.maxAgeMs === undefined) problems.add('backlogCheck.maxAgeMs', 'is required');
  problems.throwIfAny();
  const stats = await sample(given.timeout ?? 1_000);
  let reason: BacklogDetails['reason'];
  if (!stats) reason = 'unreadable';
  else if (stats.oldestAgeMs > given.maxAgeMs!) reason = 'too-old';
  else if (stats.dead > (given.maxDead ?? Infinity)) reason = 'too-many-dead';
  return healthResult(key, !reason, { ...(reason && { reason }), ...stats });
}
