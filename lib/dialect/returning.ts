import type { CompiledQuery } from 'kysely';
import { QueryError } from '../errors/query-errors.js';

const SYNTAX_ERROR = 1064;
const ADVICE =
  ' Note that MySQL has no RETURNING, and MariaDB has it only for INSERT, REPLACE and DELETE. ' +
  'Without it, read insertId from the result, or select the rows in the same transaction.';

/** A server without RETURNING gives a syntax error, whose text may not even hold that word. */
export function explainReturning<Result>(
  { query }: CompiledQuery,
  result: Promise<Result>,
): Promise<Result> {
  if (!(query as { returning?: unknown } | undefined)?.returning) return result;
  return result.catch((error: unknown) => {
    if (error instanceof QueryError && error.errno === SYNTAX_ERROR) {
      const { message, stack } = error;
      error.message += ADVICE;
      error.stack = stack?.replace(message, () => error.message);
    }
    throw error;
  });
}
