import { STATUS_CODES } from 'node:http';
import { DatabaseError, type DatabaseErrorKind } from '../../errors/database-error.js';
import { OutcomeUnknownError, TransactionAbortedError } from '../../errors/transaction-errors.js';
import { databaseErrorIn } from '../../errors/unwrap.js';

/** What `DatabaseExceptionFilter` sends. */
export interface DatabaseErrorBody {
  /** The HTTP status, such as 409. */
  readonly statusCode: number;
  /** The status in words, such as `Conflict`. */
  readonly error: string;
  /** A sentence for people. It holds no SQL and no value. */
  readonly message: string;
  /** For a client to branch on. */
  readonly kind: DatabaseErrorKind | 'internal';
  /** With an unknown outcome and `verifyCommit`: what to pass to `UnitOfWork.commitOutcome`. */
  readonly commitId?: string;
}

type Answer = readonly [status: number, message: string];

const PACKET_TOO_LARGE = 1153;
const UNAVAILABLE: Answer = [503, 'The service is unavailable for the moment.'];
const TIMED_OUT: Answer = [504, 'The request took too long.'];

const ANSWERS: Partial<Record<DatabaseErrorKind, Answer>> = {
  'unique-violation': [409, 'A record with this value already exists.'],
  'foreign-key-violation': [409, 'A related record is missing, or still refers to this one.'],
  'idempotency-conflict': [409, 'This idempotency key was used for a different request.'],
  'stale-version': [409, 'The record has changed since it was read.'],
  'lock-timeout': [409, 'The record is in use by another request.'],
  connection: UNAVAILABLE,
  'pool-timeout': UNAVAILABLE,
  'pool-overload': UNAVAILABLE,
  'pool-closed': UNAVAILABLE,
  'query-timeout': TIMED_OUT,
  'transaction-timeout': TIMED_OUT,
  // Not 502, 503 or 504, which invite proxies and clients to send the request again.
  'outcome-unknown': [500, 'The change may or may not be saved. Check before you retry.'],
  'partial-write': [500, 'Only part of the change is saved. Check before you retry.'],
};

/**
 * The database's error in what was thrown, if only a query layer or a plain `Error` wraps it. An
 * error class of the app's own has its own answer, or its own filter.
 */
export function faultToAnswer(thrown: unknown): DatabaseError | undefined {
  if (thrown instanceof DatabaseError) return thrown;
  if (!(thrown instanceof Error)) return undefined;
  const isWrapper =
    thrown.constructor === Error ||
    'driverError' in thrown ||
    thrown.name === 'PrismaClientKnownRequestError' ||
    ('query' in thrown && 'params' in thrown);
  return isWrapper ? databaseErrorIn(thrown) : undefined;
}

/** The fault behind a transaction that could not commit. */
export function rootFault(error: DatabaseError): DatabaseError {
  const cause = error instanceof TransactionAbortedError && faultToAnswer(error.cause);
  return cause ? rootFault(cause) : error;
}

function answerTo(fault: DatabaseError): Answer | undefined {
  if (fault.transient) return UNAVAILABLE;
  if (fault.kind === 'invalid-input') return [400, fault.message];
  return fault.errno === PACKET_TOO_LARGE ? undefined : ANSWERS[fault.kind];
}

export function errorBody(fault: DatabaseError): DatabaseErrorBody {
  const answer = answerTo(fault);
  const [statusCode, message] = answer ?? [500, 'Internal server error'];
  const kind = answer ? fault.kind : 'internal';
  const body = { statusCode, error: STATUS_CODES[statusCode]!, message, kind } as const;
  if (!(fault instanceof OutcomeUnknownError)) return body;
  return { ...body, error: 'Outcome Unknown', ...(fault.commitId && { commitId: fault.commitId }) };
}
