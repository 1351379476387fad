import type { QueryResult } from 'kysely';
import type { ServerFacts } from '../../../connection/mysql/server-facts.js';
import type { Statement } from '../../../support/sql/statement.js';

export interface StatementRunner {
  readonly facts: ServerFacts;
  control(text: string): Promise<void>;
  execute(statement: Statement): Promise<QueryResult<unknown>>;
}

/**
 * Runs a statement that was rolled back, so that it generates the same ids as the first time.
 * A statement that names its own id leaves `insert_id` unused, and the next insert would take it.
 */
export async function runAgain(
  connection: StatementRunner,
  statement: Statement,
  insertId: bigint | undefined,
): Promise<QueryResult<unknown>> {
  if (insertId === undefined) return connection.execute(statement);
  const canUnset = connection.facts.flavour === 'mariadb';
  if (!canUnset) {
    // MySQL takes 0 for the next id, so a trial run shows whether the setting will be used up.
    await connection.control('savepoint steady_test_trial');
    const trial = await connection.execute(statement);
    if (trial.insertId === insertId) return trial;
    await connection.control('rollback to steady_test_trial');
  }
  await connection.control(`set insert_id = ${insertId}`);
  const result = await connection.execute(statement);
  if (canUnset) await connection.control('set insert_id = 0');
  return result;
}
