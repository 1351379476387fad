import { EncodingError, InvalidInputError } from '../../errors/input-errors.js';
import { decodeValue, encodeValue } from '../../support/encoding/value-codec.js';

/** A handler's second argument. */
export interface OutboxMessage {
  /** The same in every attempt. Give it to the receiver as an idempotency key. */
  readonly id: string;
  /** The topic given to `add`. */
  readonly topic: string;
  /** The number of this attempt, from 1. */
  readonly attempt: number;
  /** Aborted when this attempt can no longer succeed: on a timeout, a lost lease or shutdown. */
  readonly signal: AbortSignal;
}

/** A message that is no longer retried. */
export interface DeadMessage {
  /** What `add` returned. */
  readonly id: string;
  /** The topic given to `add`. */
  readonly topic: string;
  /** Undefined if the stored payload cannot be read. */
  readonly payload: unknown;
  /** How many attempts failed. */
  readonly attempts: number;
  /** Why the last one failed. It never holds a message of the database server. */
  readonly lastError: string;
  /** When the message was added. */
  readonly createdAt: Date;
}

/** The messages of all processes, at one moment. */
export interface OutboxStats {
  /** Messages that wait, are being handled, or wait for a retry. */
  readonly backlog: number;
  /** The age of the oldest of those, without its `delayMs`. It is 0 if there is none. */
  readonly oldestAgeMs: number;
  /** Messages whose `delayMs` has not passed. */
  readonly delayed: number;
  /** Messages that are no longer retried. */
  readonly dead: number;
}

/** What `Outbox.stats` gives: the totals, and the same figures for each topic. */
export interface OutboxStatsByTopic extends OutboxStats {
  /** Every topic that has a message in the table, whether or not it has a handler. */
  readonly topics: Readonly<Record<string, OutboxStats>>;
}

const LONGEST_TOPIC_BYTES = 255;
/** It is sent as hex, and then still fits the 4 MiB packet that MySQL 5.7 allows by default. */
const LARGEST_PAYLOAD_BYTES = 2 ** 20;

export const TOPIC_RULE =
  `must be well-formed text of 1 to ${LONGEST_TOPIC_BYTES} bytes in UTF-8, with no control ` +
  'characters and no white space at its ends';

export function isTopic(topic: unknown): topic is string {
  return (
    typeof topic === 'string' &&
    !/^$|^\s|\s$|[\p{Cc}\p{Cs}]/u.test(topic) &&
    Buffer.byteLength(topic) <= LONGEST_TOPIC_BYTES
  );
}

export function checkTopic(topic: unknown): void {
  if (!isTopic(topic)) throw new InvalidInputError(`An outbox topic ${TOPIC_RULE}.`);
}

export function idFromText(id: unknown): Buffer {
  if (typeof id === 'string' && /^[\da-f]{32}$/i.test(id)) return Buffer.from(id, 'hex');
  throw new InvalidInputError("An outbox message's id is the 32 hex digits that add returned.");
}

export function encodePayload(payload: unknown): Buffer {
  const bytes = Buffer.from(encodeValue(payload, 'The payload of an outbox message'));
  if (bytes.length <= LARGEST_PAYLOAD_BYTES) return bytes;
  throw new EncodingError(
    `The payload of an outbox message takes ${bytes.length} bytes, and the limit is ` +
      `${LARGEST_PAYLOAD_BYTES}. Store the data in a table, and send its key.`,
  );
}

/** `problem` never quotes the payload, as the message of a JSON error would. */
export function decodePayload(text: string): { payload?: unknown; problem?: string } {
  try {
    return { payload: decodeValue(text) };
  } catch (error) {
    const why = error instanceof EncodingError ? 'has an unknown format' : 'is damaged';
    return { problem: `The stored payload cannot be read: it ${why}.` };
  }
}
