import type { Field } from './field.js';
import { exactFlag, isRecord, MAX_TIMER_MS, nested, oneOf, satisfying } from './fields.js';
import { isolationLevel, type IsolationLevel } from './isolation-level.js';
import type { RetryOptions } from './options.js';
import { Problems } from './problems.js';
import { DEFAULT_RETRY, readRetry } from './retry-settings.js';
import { readSection } from './section.js';

/** How a unit of work relates to one that is already running. */
export const Propagation = Object.freeze({
  /** Joins the running transaction, or starts one. */
  Required: 'required',
  /** Always starts an independent transaction, on a connection of its own. */
  RequiresNew: 'requires-new',
  /** Runs in a savepoint of the running transaction, so its failure can be caught; or starts one. */
  Nested: 'nested',
  /** Joins the running transaction, or runs without a transaction. */
  Supports: 'supports',
  /** Runs without a transaction, outside any running one. */
  NotSupported: 'not-supported',
  /** Joins the running transaction, and fails if there is none. */
  Mandatory: 'mandatory',
  /** Runs without a transaction, and fails if one is running. */
  Never: 'never',
} as const);
/** One of the values of `Propagation`. */
export type Propagation = (typeof Propagation)[keyof typeof Propagation];

/** How one unit of work runs. */
export interface TransactionOptions {
  /** Default `Propagation.Required`. */
  propagation?: Propagation;
  /** Default: `transactions.isolationLevel`, or else the server's. */
  isolationLevel?: IsolationLevel;
  /** The server refuses writes. Default false. */
  readOnly?: boolean;
  /** Runs on a read replica, whose data may be behind. Needs `readOnly`. Default false. */
  replica?: boolean;
  /** Limit for each attempt; 0 disables it. Default `transactions.timeoutMs`. */
  timeoutMs?: number;
  /** Longest wait for a lock. The server counts whole seconds, so it is rounded up. */
  lockTimeoutMs?: number;
  /** Overrides the module's `retry`; `false` runs the transaction once. */
  retry?: RetryOptions | false;
  /** Find out what became of a COMMIT whose answer was lost. Default `transactions.verifyCommit`. */
  verifyCommit?: boolean;
  /** Work under this key is committed at most once. `undefined`, as from an absent header, is no key. */
  idempotencyKey?: string | undefined;
  /** What the key stands for, such as the request body. Reusing a key for another is an error. */
  idempotencyFingerprint?: unknown;
  /** Aborting it stops the transaction and rolls it back. */
  signal?: AbortSignal;
}

function milliseconds(min: number): Field<number> {
  return satisfying(
    (value) => Number.isInteger(value) && Number(value) >= min && Number(value) <= MAX_TIMER_MS,
    `must be a whole number of milliseconds from ${min} to ${MAX_TIMER_MS}`,
  );
}

/** None of these converts text, because a transaction uses its options as they were given. */
export const transactionOptionFields = {
  propagation: oneOf(Object.values(Propagation)),
  isolationLevel,
  readOnly: exactFlag,
  replica: exactFlag,
  timeoutMs: milliseconds(0),
  lockTimeoutMs: milliseconds(1),
  retry: nested,
  verifyCommit: exactFlag,
  idempotencyKey: nested,
  idempotencyFingerprint: nested,
  // By shape, since a test runner's sandbox has an AbortSignal class of its own.
  signal: satisfying<AbortSignal>(
    (value) =>
      isRecord(value) &&
      typeof value.aborted === 'boolean' &&
      typeof value.addEventListener === 'function',
    'must be an AbortSignal',
  ),
} satisfies Record<keyof TransactionOptions, unknown>;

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
    readSection(transactionOptionFields, input, '', problems);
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
