import { types } from 'node:util';
import { DatabaseError } from '../../errors/database-error.js';
import { describeError } from '../../errors/summary.js';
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

function textOf(error: Error): string {
  if (!mayQuoteServer(error)) return `${error.name}: ${shorten(error.message, MESSAGE_LENGTH)}`;
  const source = error.cause instanceof DatabaseError ? error.cause : error;
  const { sql } = (error instanceof DatabaseError && error.sql ? error : source) as DatabaseError;
  const cause = source === error ? '' : ` from ${describeError(source)}`;
  return `${describeError(error)}${cause}${sql ? ` in: ${shapeOf(sql).text}` : ''}`;
}

/** What may be logged of a thrown value. */
export function describeFailure(error: unknown): { text: string; stack: string | undefined } {
  if (!isError(error)) {
    const text = typeof error === 'string' ? shorten(error, MESSAGE_LENGTH) : describeError(error);
    return { text, stack: undefined };
  }
  return { text: textOf(error), stack: [oneLine(error.name), ...framesOf(error)].join('\n') };
}
