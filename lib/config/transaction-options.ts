import { isRecord, MAX_TIMER_MS } from './fields.js';
import { ISOLATION_LEVELS, type IsolationLevel } from './isolation-level.js';
import type { RetryOptions } from './options.js';
import { Problems } from './problems.js';
import { DEFAULT_RETRY, readRetry } from './retry-settings.js';
import { describeUnknown, nearestName } from './unknown-keys.js';

/** How a unit of work relates to one that is already running. */
export const Propagation = Object.freeze({
  /** Joins the running unit, or starts one. */
  Required: 'required',
  /** Always starts an independent unit, on a connection of its own. */
  RequiresNew: 'requires-new',
  /** Runs in a savepoint of the running unit, so its failure can be caught; or starts a unit. */
  Nested: 'nested',
  /** Joins the running unit, or runs without a transaction. */
  Supports: 'supports',
  /** Runs without a transaction, outside any running unit. */
  NotSupported: 'not-supported',
  /** Joins the running unit, and fails if there is none. */
  Mandatory: 'mandatory',
  /** Runs without a transaction, and fails if a unit is running. */
  Never: 'never',
} as const);
/** One of the values of `Propagation`. */
export type Propagation = (typeof Propagation)[keyof typeof Propagation];

/** How one unit of work runs. */
export interface TransactionOptions {
  /** Default `Propagation.Required`. */
  propagation?: Propagation;
  /** Default: the server's. */
  isolationLevel?: IsolationLevel;
  /** The server refuses writes. Default false. */
  readOnly?: boolean;
  /** Runs on a read replica, whose data may be behind. Needs `readOnly`. Default false. */
  replica?: boolean;
  /** Limit for each attempt; 0 lifts it. Default `transactions.timeoutMs`. */
  timeoutMs?: number;
  /** Longest wait for a lock. The server counts whole seconds, so it is rounded up. */
  lockTimeoutMs?: number;
  /** Overrides the module's `retry`; `false` runs the unit once. */
  retry?: RetryOptions | false;
  /** Find out what became of a COMMIT whose answer was lost. Default `transactions.verifyCommit`. */
  verifyCommit?: boolean;
  /** Work under this key is stored at most once. `undefined`, as from an absent header, is no key. */
  idempotencyKey?: string | undefined;
  /** What the key stands for, such as the request body. Reusing a key for another is an error. */
  idempotencyFingerprint?: unknown;
  /** Aborting it stops the unit and rolls it back. */
  signal?: AbortSignal;
}

/** Returns what is wrong with a value, if anything. */
type Check = (value: unknown) => string | undefined;

function oneOf(allowed: readonly string[]): Check {
  return (value) => {
    if (typeof value === 'string' && allowed.includes(value)) return undefined;
    const nearest = typeof value === 'string' ? nearestName(value, allowed) : undefined;
    const hint = nearest === undefined ? '' : `; did you mean '${nearest}'?`;
    return `must be one of '${allowed.join("', '")}'${hint}`;
  };
}

function milliseconds(min: number): Check {
  return (value) =>
    typeof value === 'number' && Number.isInteger(value) && value >= min && value <= MAX_TIMER_MS
      ? undefined
      : `must be a whole number of milliseconds from ${min} to ${MAX_TIMER_MS}`;
}

const boolean: Check = (value) =>
  typeof value === 'boolean' ? undefined : 'must be true or false';
const checkedElsewhere: Check = () => undefined;
const level = oneOf(ISOLATION_LEVELS);

// Plain functions, not a schema: these run for every unit of work, and build nothing when all is well.
const CHECKS = new Map<string, Check>(
  Object.entries({
    propagation: oneOf(Object.values(Propagation)),
    isolationLevel: (value) =>
      value === 'snapshot'
        ? "'snapshot' does not exist in MySQL or MariaDB; 'repeatable read' reads from a snapshot"
        : level(value),
    readOnly: boolean,
    replica: boolean,
    timeoutMs: milliseconds(0),
    lockTimeoutMs: milliseconds(1),
    retry: checkedElsewhere,
    verifyCommit: boolean,
    idempotencyKey: checkedElsewhere,
    idempotencyFingerprint: checkedElsewhere,
    // By shape, since a test runner's sandbox has an AbortSignal class of its own.
    signal: (value) =>
      isRecord(value) &&
      typeof value.aborted === 'boolean' &&
      typeof value.addEventListener === 'function'
        ? undefined
        : 'must be an AbortSignal',
  } satisfies Record<keyof TransactionOptions, Check>),
);

const MAY_LACK_TRANSACTION = new Set<unknown>([
  Propagation.Supports,
  Propagation.NotSupported,
  Propagation.Never,
]);

/** Throws a `DatabaseConfigError` that lists everything wrong with a unit of work's options. */
export function checkTransactionOptions(options: TransactionOptions | undefined): void {
  if (options === undefined) return;
  const problems = new Problems();
  const input: unknown = options;
  if (isRecord(input)) {
    for (const key in input) {
      const value = input[key];
      if (value === undefined) continue;
      const check = CHECKS.get(key);
      const problem = check ? check(value) : describeUnknown(key, [...CHECKS.keys()]);
      if (problem !== undefined) problems.add(key, problem);
    }
    if (options.retry !== false) readRetry(DEFAULT_RETRY, options.retry, problems);
    checkCombination(options, problems);
  } else {
    problems.add('transaction options', 'must be an object');
  }
  problems.throwIfAny();
}

function checkCombination(options: TransactionOptions, problems: Problems): void {
  if (options.replica === true && options.readOnly !== true) {
    problems.add('replica', 'needs readOnly: true, since a replica takes no writes');
  }
  if (options.idempotencyKey === undefined) return;
  if (options.readOnly === true) {
    problems.add('idempotencyKey', 'cannot go with readOnly, since the key has to be stored');
  }
  if (MAY_LACK_TRANSACTION.has(options.propagation)) {
    problems.add(
      'idempotencyKey',
      `needs a transaction, and propagation '${options.propagation}' may run without one`,
    );
  }
}
