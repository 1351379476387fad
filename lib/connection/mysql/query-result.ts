import type { QueryResult } from 'kysely';
import type { ResultSetHeader } from 'mysql2';

/** mysql2's answer, in the shape that Kysely's own MySQL driver gives. */
export function toQueryResult(answer: unknown): QueryResult<unknown> {
  if (Array.isArray(answer)) return { rows: answer };
  if (typeof answer !== 'object' || answer === null) return { rows: [] };
  const { insertId, affectedRows, changedRows } = answer as ResultSetHeader;
  return {
    insertId: Number(insertId) === 0 ? undefined : BigInt(insertId),
    numAffectedRows: BigInt(affectedRows),
    numChangedRows: BigInt(changedRows),
    rows: [],
  };
}
