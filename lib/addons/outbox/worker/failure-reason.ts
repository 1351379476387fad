import { DatabaseError, type DatabaseErrorKind } from '../../../errors/database-error.js';
import { describeError } from '../../../errors/summary.js';
import { databaseErrorIn, inspectThrown } from '../../../errors/unwrap.js';
import { shapeOf } from '../../../nest/logging/shape.js';
import { shorten } from '../../../nest/logging/text.js';

const MESSAGE_LENGTH = 1_000;
const LONGEST_CHAIN = 9;
/** Two messages that share this many characters in a row are taken to be a copy and its source. */
const COPIED_LENGTH = 16;
/** What a server's message quotes first, unless that is a name. */
const QUOTED_VALUE = /^[^']*(?<!(?:column|field|table|constraint|key) )'([^']{3,})'/i;

/** This package words these itself, and puts no value in them. */
const OWN_KINDS = new Set<DatabaseErrorKind>([
  'config',
  'encoding',
  'invalid-input',
  'outcome-unknown',
  'propagation',
  'statement-refused',
  'transaction-aborted',
  'transaction-closed',
  'transaction-timeout',
]);

/** They mark the errors of mysql2, TypeORM, Drizzle and Prisma, whose messages quote values. */
const QUERY_FIELDS = ['sqlMessage', 'sql', 'driverError', 'params', 'clientVersion'];

/** An Error, or the plain object that some SDKs throw. */
type Thrown = Partial<Record<'message' | 'code' | 'status' | 'cause', unknown>>;

const isObject = (value: unknown): value is Thrown => typeof value === 'object' && value !== null;

/** Names what a handler threw, and its causes, without server messages or parameters. Never throws. */
export function failureReason(thrown: unknown): string {
  return inspectThrown(() => {
    const chain = chainOf(thrown);
    const withheld = chain.filter(mayQuoteValues).map(messageIn);
    // What lies under the server's error is the driver's form of the same.
    const last = chain.findIndex((link) => link instanceof DatabaseError && mayQuoteValues(link));
    const shown = last < 0 ? chain : chain.slice(0, last + 1);
    return shown.map((link) => describeLink(link, withheld)).join(', caused by ');
  }, describeError(thrown));
}

function chainOf(thrown: unknown): unknown[] {
  const chain = [thrown];
  for (let link = thrown; isObject(link) && chain.length < LONGEST_CHAIN;) {
    link = link.cause ?? (link instanceof AggregateError ? link.errors[0] : databaseErrorIn(link));
    if (link === undefined || chain.includes(link)) break;
    chain.push(link);
  }
  return chain;
}

function mayQuoteValues(link: unknown): boolean {
  if (link instanceof DatabaseError) return link.errno !== undefined || !OWN_KINDS.has(link.kind);
  return isObject(link) && QUERY_FIELDS.some((field) => field in link);
}

function messageIn(link: unknown): string {
  // Node's AggregateError for a failed connect has a code, and an empty message.
  const message = isObject(link) ? link.message || link.code || link.status : link;
  return typeof message === 'string' || typeof message === 'number' ? String(message) : '';
}

function describeLink(link: unknown, withheld: readonly string[]): string {
  const message = shorten(messageIn(link), MESSAGE_LENGTH);
  const name = describeError(link);
  const sql = link instanceof DatabaseError && link.sql ? ` in: ${shapeOf(link.sql).text}` : '';
  const isWithheld = mayQuoteValues(link) || withheld.some((source) => quotes(message, source));
  if (message === '' || isWithheld) return name + sql;
  // Under Jest, an error of Node's own modules is no instance of Error.
  const isNamed = isObject(link) && 'name' in link && typeof link.name === 'string';
  return isNamed ? `${link.name as string}: ${message}${sql}` : message;
}

/** Whether `message` holds `source`, a stretch of it, or the value that it is about. */
function quotes(message: string, source: string): boolean {
  const length = Math.min(COPIED_LENGTH, source.length);
  for (let start = 0; length > 0 && start + length <= message.length; start++) {
    if (source.includes(message.slice(start, start + length))) return true;
  }
  const value = QUOTED_VALUE.exec(source)?.[1];
  return value !== undefined && message.includes(value);
}
