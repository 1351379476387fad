import { CompiledQuery } from 'kysely';
import { QueryError } from '../../errors/query-errors.js';
import { withQueryOptions } from '../../transaction/query-options.js';
import type { ConnectionHandle } from '../connection-handle.js';

/** These statements keep a deadline even where the app has disabled the query timeout. */
const FALLBACK_TIMEOUT_MS = 30_000;
/** TiDB waits a second for a lock, also when it is asked not to wait. */
const MIN_TIMEOUT_MS = 2_000;

/** Cells by position, since Vitess drops the alias of a lock function. */
type Rows = (string | null)[][];

/** Runs a statement of the package's own on the connection of a migration. */
export async function send(
  handle: ConnectionHandle,
  sql: string,
  ...parameters: string[]
): Promise<Rows> {
  const { queryTimeoutMs } = handle.runtime.settings;
  const timeoutMs = Math.max(queryTimeoutMs || FALLBACK_TIMEOUT_MS, MIN_TIMEOUT_MS);
  const query = { ...CompiledQuery.raw(sql, parameters), isInternal: true };
  const { rows } = await withQueryOptions({ timeoutMs }, () => handle.executeQuery<object>(query));
  return rows.map((row) => Object.values(row));
}

/** For a `catch` around a statement that not every server accepts. */
export function ignoreRefusal(error: unknown): undefined {
  if (!(error instanceof QueryError)) throw error;
}

export const quote = (name: string): string => `\`${name.replaceAll('`', '``')}\``;
