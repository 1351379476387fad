import type { QueryResult } from 'kysely';
import type { ResultSetHeader } from 'mysql2';

/**
 * The server sends 64 bits without a sign, and mysql2 reads them with one. The server never makes
 * up a negative id, so an id is negative only if the statement itself gives that number.
 */
function exactInsertId(insertId: number | string, text: string): bigint {
  const id = BigInt(insertId);
  if (id >= 0n || new RegExp(`(?<!\\w)-\\s*${-id}(?!\\d)`).test(text)) return id;
  return BigInt.asUintN(64, id);
}

/** mysql2's answer to `text`, in the shape that Kysely's own MySQL driver gives. */
export function toQueryResult(answer: unknown, text: string): QueryResult<unknown> {
  if (Array.isArray(answer)) return { rows: answer };
  if (typeof answer !== 'object' || answer === null) return { rows: [] };
  const { insertId, affectedRows, changedRows } = answer as ResultSetHeader;
  return {
    insertId: Number(insertId) === 0 ? undefined : exactInsertId(insertId, text),
    numAffectedRows: BigInt(affectedRows),
    numChangedRows: BigInt(changedRows),
    rows: [],
  };
}
