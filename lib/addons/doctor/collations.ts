import { settingForCollation } from '../../connection/mysql/collation-advice.js';
import type { Connection } from '../../connection/mysql/connection.js';
import { readTable, type ServerFacts } from '../../connection/mysql/server-facts.js';
import { DatabaseError } from '../../errors/database-error.js';
import type { Check } from './report.js';

// Between character sets, or against a binary collation, the server picks one side by itself.
const COLLATIONS_IN_USE = `select collation_name as name,
  count(distinct table_name) as tables, min(table_name) as example
  from information_schema.columns
  where table_schema = database() and character_set_name = 'utf8mb4' and collation_name not like '%bin'
  group by collation_name order by 2 desc, 1`;

/** Finds tables and views that can give "Illegal mix of collations". Otherwise there is no check. */
export async function checkCollations(
  connection: Connection,
  { variables }: ServerFacts,
  timeoutMs: number,
): Promise<Check[]> {
  const name = 'collation';
  const own = variables.get('collation_connection');
  if (!own?.startsWith('utf8mb4_') || own.endsWith('_bin')) return [];
  let inUse: Awaited<ReturnType<typeof readTable>>;
  try {
    inUse = await readTable(connection, COLLATIONS_IN_USE, timeoutMs);
  } catch (error) {
    // A very large schema can take too long, which says nothing against the connection.
    if (!(error instanceof DatabaseError)) throw error;
    return [{ name, status: 'warn', message: `could not be checked: ${error.message}` }];
  }
  const others = inUse.filter((row) => row['name'] !== own);
  if (!others[0]) return [];

  const found = others.map(({ name: collation, tables, example }) => {
    const more = Number(tables) > 1 ? ` and ${Number(tables) - 1} more` : '';
    return `${collation} is used in ${example}${more}`;
  });
  const advice = [
    `Comparing those columns with a cast, a variable or a literal can give "Illegal mix of collations". To match them, ${settingForCollation(others[0]['name']!)}.`,
  ];
  if (inUse.length > 1) {
    advice.push(
      'The schema has several collations, so no setting suits all of it. Convert the tables and create the views again, or add COLLATE to the queries that fail.',
    );
  }
  const message = `the connection has ${own}, but ${found.join('; ')}`;
  return [{ name, status: 'warn', message, advice: advice.join('\n') }];
}
