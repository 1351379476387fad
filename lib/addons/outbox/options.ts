import {
  count,
  duration,
  durationOrZero,
  flag,
  isRecord,
  MAX_TIMER_MS,
  nested,
  wholeNumber,
} from '../../config/fields.js';
import type { IsolationLevel } from '../../config/isolation-level.js';
import { Problems } from '../../config/problems.js';
import { checkOrder, readSection } from '../../config/section.js';
import { transactionOptionFields } from '../../config/transaction-options.js';
import { databaseName } from '../../nest/injection/database-name.js';
import { isTopic, TOPIC_RULE } from './message.js';

/** How this process takes messages from the table. */
export interface OutboxWorkerOptions {
  /** How many messages of each topic are handled at once. Default 20. */
  concurrency?: number;
  /** The time between looks for delayed messages, and those of other processes. Default 1 000. */
  pollIntervalMs?: number;
  /** How long the messages of a worker that has died or is paused stay its own. Default 30 000. */
  leaseMs?: number;
}

/** How often and how soon a failed message is tried again. */
export interface OutboxRetryOptions {
  /** After this many failed attempts, the message is dead. Default 20. */
  maxAttempts?: number;
  /** The shortest first wait. Waits double, and have a random part. Default 1 000. */
  initialDelayMs?: number;
  /** The longest wait. Default 600 000. */
  maxDelayMs?: number;
}

/** How messages are handled. */
export interface OutboxOptions {
  /** `false` for a process that only adds messages. */
  worker?: OutboxWorkerOptions | boolean;
  /** For every topic whose handler has no `retry` of its own. */
  retry?: OutboxRetryOptions;
}

/** For `@OutboxHandler`. */
export interface OutboxHandlerOptions {
  /** The `name` of the database whose outbox has the topic. */
  database?: string;
  /** Overrides `worker.concurrency`. */
  concurrency?: number;
  /** Overrides the module's `retry`. */
  retry?: OutboxRetryOptions;
  /**
   * Limit for the handler's transaction, without its wait for a connection; 0 disables it.
   * Default `transactions.timeoutMs`.
   */
  timeoutMs?: number;
  /** Of the handler's transaction. Default: `transactions.isolationLevel`, or else the server's. */
  isolationLevel?: IsolationLevel;
}

/** For `Outbox.add`. */
export interface AddMessageOptions {
  /** The message is not handled until this long after `add`. Default 0. */
  delayMs?: number;
}

/** For `Outbox.stats`. */
export interface OutboxStatsOptions {
  /** Default: all topics. */
  topic?: string;
}

/** For `Outbox.listDead`. */
export interface ListDeadOptions {
  /** Default: all topics. */
  topic?: string;
  /** The most messages to give, up to 1 000. Default 100. */
  limit?: number;
  /** The `id` of the last message on the previous page. */
  after?: string;
}

export type RetryPolicy = Readonly<Required<OutboxRetryOptions>>;

export interface OutboxSettings extends Readonly<Required<OutboxWorkerOptions>> {
  readonly hasWorker: boolean;
  readonly retry: RetryPolicy;
}

const DEFAULT_WORKER = { concurrency: 20, pollIntervalMs: 1_000, leaseMs: 30_000 };
const DEFAULT_RETRY: RetryPolicy = { maxAttempts: 20, initialDelayMs: 1_000, maxDelayMs: 600_000 };
/** A hundred years. */
export const LONGEST_DELAY_MS = 100 * 365 * 86_400_000;

/** One statement names all the running messages of a topic. */
const concurrency = wholeNumber(1, 1_000);
const WORKER_FIELDS = {
  concurrency,
  pollIntervalMs: duration,
  leaseMs: wholeNumber(100, MAX_TIMER_MS, ' of milliseconds'),
} satisfies Record<keyof OutboxWorkerOptions, unknown>;
const RETRY_FIELDS = {
  maxAttempts: count(1),
  initialDelayMs: durationOrZero,
  maxDelayMs: durationOrZero,
} satisfies Record<keyof OutboxRetryOptions, unknown>;
const HANDLER_FIELDS = {
  database: databaseName,
  concurrency,
  retry: nested,
  timeoutMs: transactionOptionFields.timeoutMs,
  isolationLevel: transactionOptionFields.isolationLevel,
} satisfies Record<keyof OutboxHandlerOptions, unknown>;

export const ADD_FIELDS = { delayMs: wholeNumber(0, LONGEST_DELAY_MS, ' of milliseconds') };
export const STATS_FIELDS = { topic: nested };
export const LIST_FIELDS = { topic: nested, limit: wholeNumber(1, 1_000), after: nested };

function readRetry(input: unknown, path: string, problems: Problems): OutboxRetryOptions {
  const given = readSection(RETRY_FIELDS, input, path, problems);
  checkOrder(given, ['initialDelayMs', 'maxDelayMs'], path, problems);
  return given;
}

/** What is not given comes from `base`, which yields where it would contradict what is. */
export function mergeRetry(base: RetryPolicy, given: OutboxRetryOptions = {}): RetryPolicy {
  return { ...base, maxDelayMs: Math.max(base.maxDelayMs, given.initialDelayMs ?? 0), ...given };
}

export function resolveOutboxSettings(options: OutboxOptions): OutboxSettings {
  const problems = new Problems();
  const given = readSection({ worker: nested, retry: nested }, options, 'outbox', problems);
  const { worker = true } = given;
  const hasWorker = isRecord(worker) || flag.safeParse(worker).data;
  if (hasWorker === undefined) problems.add('outbox.worker', 'must be an object, or false');
  const own = isRecord(worker) ? readSection(WORKER_FIELDS, worker, 'outbox.worker', problems) : {};
  const retry = mergeRetry(DEFAULT_RETRY, readRetry(given.retry, 'outbox.retry', problems));
  problems.throwIfAny();
  return { ...DEFAULT_WORKER, ...own, hasWorker: hasWorker === true, retry };
}

export function readHandlerOptions(topic: unknown, options: unknown): OutboxHandlerOptions {
  const problems = new Problems();
  if (!isTopic(topic)) problems.add('The topic of @OutboxHandler', TOPIC_RULE);
  const given = readSection(HANDLER_FIELDS, options, '@OutboxHandler', problems);
  const retry = readRetry(given.retry, '@OutboxHandler.retry', problems);
  problems.throwIfAny();
  return { ...given, retry };
}
