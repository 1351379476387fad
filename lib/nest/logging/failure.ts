import { types } from 'node:util';
import { DatabaseError } from '../../errors/database-error.js';
import { describeError } from '../../errors/summary.js';
import { inspectThrown } from '../../errors/unwrap.js';
import { shapeOf } from './shape.js';
import { oneLine, shorten } from './text.js';

const MESSAGE_LENGTH = 1_000;
const CAUSES_SEARCHED = 8;

const isError = (value: unknown): value is Error =>
  value instanceof Error || types.isNativeError(value);

/** A server's message quotes values, also where the app has copied it into an error of its own. */
function mayQuoteServer(error: unknown, causes = CAUSES_SEARCHED): boolean {
  if (!isError(error) || causes < 0) return false;
  const isServers = error instanceof DatabaseError || 'sqlMessage' in error;
  return isServers || mayQuoteServer(error.cause, causes - 1);
}

/** The frames come after the message, which may hold lines that look like frames. */
function framesOf({ stack = '', message }: Error): string[] {
  const start = stack.indexOf(message);
  if (start < 0) return [];
  const lines = stack.slice(start + message.length).split('\n');
  return lines.filter((line) => line.startsWith('    at ')).map(oneLine);
}

function textWithoutValues(error: Error): string {
  const source = error.cause instanceof DatabaseError ? error.cause : error;
  const { sql } = (error instanceof DatabaseError && error.sql ? error : source) as DatabaseError;
  const cause = source === error ? '' : ` from ${describeError(source)}`;
  return `${describeError(error)}${cause}${sql ? ` in: ${shapeOf(sql).text}` : ''}`;
}

function headingOf(thrown: unknown): string {
  if (typeof thrown === 'string') return shorten(thrown, MESSAGE_LENGTH);
  if (!isError(thrown)) return describeError(thrown);
  // Node's AggregateError for a failed connect has a code, and an empty message.
  const detail: unknown = thrown.message || (thrown as NodeJS.ErrnoException).code;
  if (typeof detail !== 'string') return describeError(thrown);
  return `${thrown.name}: ${shorten(detail, MESSAGE_LENGTH)}`;
}

function textOf(thrown: unknown): string {
  if (isError(thrown) && mayQuoteServer(thrown)) return textWithoutValues(thrown);
  const chain = [thrown];
  for (let last = thrown; isError(last) && chain.length <= CAUSES_SEARCHED; last = last.cause) {
    if (last.cause === undefined || chain.includes(last.cause)) break;
    chain.push(last.cause);
  }
  return chain.map(headingOf).join(', caused by ');
}

function stackOf(thrown: unknown): string | undefined {
  return isError(thrown) ? [oneLine(thrown.name), ...framesOf(thrown)].join('\n') : undefined;
}

/** What may be logged of a thrown value and its causes. Never throws. */
export function describeFailure(thrown: unknown): { text: string; stack: string | undefined } {
  return {
    text: inspectThrown(() => textOf(thrown), describeError(thrown)),
    stack: inspectThrown(() => stackOf(thrown), undefined),
  };
}
