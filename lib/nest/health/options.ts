import {
  count,
  duration,
  durationOrZero,
  flag,
  satisfying,
  wholeNumber,
} from '../../config/fields.js';
import { Problems } from '../../config/problems.js';
import { type Given, readSection, type Shape } from '../../config/section.js';

/** For `DatabaseHealthIndicator.pingCheck`. */
export interface PingCheckOptions {
  /** Limit for the whole probe, in milliseconds. Default 1 000. */
  timeout?: number;
  /** The server must also take writes. Default false. */
  writable?: boolean;
}

/** For `DatabaseHealthIndicator.poolCheck`. */
export interface PoolCheckOptions {
  /** Down while more callers than this wait for a connection. */
  maxWaiting?: number;
  /** Down while a greater share of `pool.max` than this, from 0 to 1, is in use. */
  maxUtilization?: number;
}

/** For `DatabaseHealthIndicator.livenessCheck`. */
export interface LivenessCheckOptions {
  /** Down once an unbroken outage has lasted this long. */
  maxDownMs: number;
  /** Limit for each probe, in milliseconds. Default 1 000. */
  timeout?: number;
}

/** For `DatabaseHealthIndicator.replicaCheck`. */
export interface ReplicaCheckOptions {
  /** Down while fewer replicas than this are up. Default 0, as reads fall back to the primary. */
  minHealthy?: number;
}

const DEFAULT_TIMEOUT_MS = 1_000;

const share = satisfying<number>(
  (value) => typeof value === 'number' && value >= 0 && value <= 1,
  'must be a number from 0 to 1',
);

function readOptions<Fields extends Shape>(
  check: string,
  fields: Fields,
  input: unknown,
  problems = new Problems(),
): Given<Fields> {
  const given = readSection(fields, input, check, problems);
  problems.throwIfAny();
  return given;
}

export function readPingOptions(input: PingCheckOptions | undefined): Required<PingCheckOptions> {
  const given = readOptions('pingCheck', { timeout: duration, writable: flag }, input);
  return { timeout: DEFAULT_TIMEOUT_MS, writable: false, ...given };
}

export function readPoolCheckOptions(
  input: PoolCheckOptions | undefined,
): Required<PoolCheckOptions> {
  const given = readOptions('poolCheck', { maxWaiting: count(0), maxUtilization: share }, input);
  return { maxWaiting: Infinity, maxUtilization: 1, ...given };
}

export function readLivenessOptions(
  input: LivenessCheckOptions | undefined,
): Required<LivenessCheckOptions> {
  const problems = new Problems();
  if (input?.maxDownMs === undefined) problems.add('livenessCheck.maxDownMs', 'is required');
  const fields = { maxDownMs: durationOrZero, timeout: duration };
  const { maxDownMs, timeout } = readOptions('livenessCheck', fields, input, problems);
  return { maxDownMs: maxDownMs!, timeout: timeout ?? DEFAULT_TIMEOUT_MS };
}

export function readReplicaOptions(
  input: ReplicaCheckOptions | undefined,
  replicaCount: number,
): Required<ReplicaCheckOptions> {
  const minHealthy = wholeNumber(0, replicaCount, ' of replicas');
  return { minHealthy: 0, ...readOptions('replicaCheck', { minHealthy }, input) };
}
